# FRR on both neighbours, each of which announces 203.0.113.0/24 and answers for all of it.
cp -a /etc/frr /run/etc-frr
mount --bind /run/etc-frr /etc/frr
for folder in /var/log /var/tmp; do mount -t tmpfs tmpfs $folder; done
install -d -o frr -g frr /run/frr /var/log/frr
peer() { # NAME AS NETWORK
	ip -n $1 address add 203.0.113.1/24 dev lo
	install -d -o frr -g frr /run/frr/$1
	cat >/run/frr/$1/bgpd.conf <<-END
		router bgp $2
		 bgp router-id $3.2
		 no bgp ebgp-requires-policy
		 no bgp network import-check
		 neighbor $3.1 remote-as 65000
		 neighbor $3.1 timers 1 6
		 neighbor $3.1 timers connect 1
		 address-family ipv4 unicast
		  network 203.0.113.0/24
	END
	ip netns exec $1 /usr/lib/frr/bgpd --daemon --no_zebra -N $1 -f /run/frr/$1/bgpd.conf -P 0
}
peer up1 65001 192.0.2
peer up2 65002 198.51.100
