# What the router does once it has addresses.
up1="ip netns exec up1"
for address in 192.0.2.1 198.51.100.2 2001:db8:1::1 2001:db8:2::2; do
	eventually $up1 ping -c 1 -W 1 $address
done
says 'From 192.0.2.1 .*Time to live exceeded' $up1 ping -c 1 -t 1 198.51.100.2
says 'From 2001:db8:1::1 .*Time exceeded' $up1 ping -c 1 -t 1 2001:db8:2::2
says 'From 192.0.2.1 .*Net Unreachable' $up1 ping -c 1 172.16.0.1

before=$(received "" bmx0-1)
says ' 0% packet loss' $up1 ping -q -f -c 200 198.51.100.2
says ' 0% packet loss' $up1 ping -q -f -c 200 2001:db8:2::2
[ $(($(received "" bmx0-1) - before)) -lt 20 ]

# The twin follows its link, and with it the tables do.
ip link set eth2 mtu 1300
eventually says 'mtu 1300' ip link show bmx0-2
eventually says 'mtu=1300' bmxctl table_show kernel_paths
eventually says 'mtu *= *1300' $up1 ping -c 1 -W 1 -M do -s 1400 198.51.100.2
eventually says 'mtu[=:] *1300' $up1 ping -c 1 -W 1 -M do -s 1400 2001:db8:2::2
says "$(ip -brief link show eth2 | awk '{ print $3 }')" ip link show bmx0-2

# A neighbour that has traffic is checked, though Linux sees none of it.
sysctl -qw net.ipv4.neigh.bmx0-3.delay_first_probe_time=1
eventually $up1 ping -c 1 -W 1 10.0.0.2
ip neighbour change 10.0.0.2 dev bmx0-3 nud stale
eventually sh -c "$up1 ping -c 1 10.0.0.2 && ip neighbour show 10.0.0.2 | grep REACHABLE"

# A flood is cut and counted.
$up1 ping -q -f -l 3000 -c 3000 -w 1 192.0.2.1 || true
says host_limit bmxctl drops

bmxctl port_remove 3
eventually says 'does not exist' ip link show bmx0-3
