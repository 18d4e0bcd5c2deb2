# What the router does with both sessions up.
site="ip netns exec site"
spreads() { [ "$(bmxctl table_num_entries kernel_buckets)" -ge 2 ]; }
eventually spreads
eventually $site ping -c 1 -W 1 203.0.113.1
says '^ 1  10.0.0.1 ' $site traceroute -n -q 1 203.0.113.1

# flows COUNT pings 16 addresses, 50 times a second each, and prints the most that any of them lost.
flows() {
	for n in $(seq 16); do $site ping -q -i 0.02 -c $1 -W 1 203.0.113.$n & done |
		awk '/transmitted/ { n++; if ($1 - $4 > most) most = $1 - $4 } END { print n == 16 ? most + 0 : 1000 }'
}
first=$(received up1 eth0) second=$(received up2 eth0) host=$(received "" bmx0-3)
[ "$(flows 50)" = 0 ]
[ $(($(received up1 eth0) - first)) -ge 100 ]
[ $(($(received up2 eth0) - second)) -ge 100 ]
[ $(($(received "" bmx0-3) - host)) -lt 20 ]

flows 150 >/run/lost &
pings=$!
sleep 1
ip -n up1 link set eth0 down
wait $pings
echo "pings lost to a failed link, at 50 a second: $(cat /run/lost)"
[ "$(cat /run/lost)" -lt 50 ]
ip -n up1 link set eth0 up
ip -n up1 route add default via 192.0.2.1
sessions() { vtysh -c 'show bgp summary json' | grep -E '"(state|connectionsEstablished|connectionsDropped)"'; }
both() { [ "$(sessions | grep -c '"Established"')" = 2 ] && [ "$(ip route show 203.0.113.0/24 | grep -c nexthop)" = 2 ]; }
eventually both
eventually spreads

# The page's last commands run under these flows, which outlast the sessions' hold time.
before=$(sessions)
flows 400 >/run/lost &
pings=$!
sleep 0.5
