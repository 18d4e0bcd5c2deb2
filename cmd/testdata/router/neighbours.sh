# The network around docs/router.md: the neighbours up1 and up2, and a host on the site's own network.
neighbour() { # NAME INTERFACE IPV4-NETWORK IPV6-NETWORK
	ip netns add $1
	ip link add $2 type veth peer name eth0 netns $1
	ip -n $1 -batch - <<-END
		link set lo up
		link set eth0 up
		address add $3.2/24 dev eth0
		address add $4::2/64 dev eth0 nodad
		route add default via $3.1
		route add default via $4::1
	END
}
neighbour up1 eth1 192.0.2 2001:db8:1
neighbour up2 eth2 198.51.100 2001:db8:2
neighbour site eth3 10.0.0 2001:db8:3

# eventually COMMAND... repeats it until it succeeds, for up to a minute.
eventually() {
	for _ in $(seq 600); do
		"$@" >/dev/null 2>&1 && return
		sleep 0.1
	done
	"$@"
}

# received NAMESPACE INTERFACE prints a count of packets. The router's namespace is "".
received() { ip ${1:+-n $1} -s link show $2 | awk '/RX:/ { getline; print $2 }'; }

says() { # TEXT COMMAND...
	{ "${@:2}" 2>&1 || true; } | grep -- "$1"
}
