package workload

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
)

const (
	hostVLAN, spineVLAN = 100, 4094
	ownLabel            = 199
	otherLeaves         = 32
	leafRules           = 100
	anything            = "0&&&0"
)

var (
	hostPorts  = []uint8{1, 2, 3}
	spinePorts = []uint8{4, 5}
	// The services of the leaf's traffic. None is among the ports that its ACL refuses.
	leafServices = []uint16{443, 443, 5001, 8080, 9000}
)

type leafHost struct {
	mac  baseline.MAC
	addr uint32
	port uint8
}

// leafSwitch makes the commands and the baseline's configuration side by side.
type leafSwitch struct {
	*Workload
	baseline.LeafConfig
	members int
}

// leaf has as many hosts as remote networks. A quarter of its packets are bridged, a quarter are routed
// to a host, a quarter go to a spine under a label, and a quarter come from one. All are forwarded.
func leaf(w *Workload) {
	l := &leafSwitch{Workload: w, LeafConfig: baseline.LeafConfig{RouterMAC: switchMAC, OwnLabel: ownLabel, Nexts: make([]baseline.Next, 1)}}
	l.ports()
	hosts := l.hosts(w.Entries / 2)
	networks := l.networks(w.Entries / 2)
	l.policy(hosts)
	for i := range w.Packets {
		from, to := pick(w, hosts), pick(w, hosts)
		for to.port == from.port {
			to = pick(w, hosts)
		}
		remote := pick(w, networks) + 1 + w.rng.Uint32N(254)
		switch i % 4 {
		case 0:
			l.packet(from, to.mac, to.addr)
		case 1:
			l.packet(from, switchMAC, to.addr)
		case 2:
			l.packet(from, switchMAC, remote)
		default:
			l.packet(leafHost{hostMAC, remote, pick(w, spinePorts)}, switchMAC, to.addr)
		}
	}
	w.Baseline = func() baseline.Forwarder { return baseline.NewLeaf(l.LeafConfig) }
}

func (l *leafSwitch) ports() {
	l.Ports = map[uint8]baseline.LeafPort{}
	for _, number := range hostPorts {
		l.Ports[number] = baseline.LeafPort{VLAN: hostVLAN, Tagged: number%2 == 0}
	}
	for _, number := range spinePorts {
		l.Ports[number] = baseline.LeafPort{VLAN: spineVLAN}
	}
	for _, number := range slices.Sorted(maps.Keys(l.Ports)) {
		port := l.Ports[number]
		tag, action := uint16(0), "untag"
		if port.Tagged {
			tag, action = port.VLAN, "tag"
		}
		l.command("table_add port_vlans set_vlan %d %d&&&0xfff => %d 1", number, tag, port.VLAN)
		l.command("table_add router_macs route %d&&&0x1ff %s&&&0xffffffffffff => 1", number, mac(switchMAC))
		l.command("table_add egress_vlans %s %d %d =>", action, number, port.VLAN)
	}
	l.command("table_add labels pop_label %d =>", ownLabel)
}

// addNext returns the new next hop's number. As ONOS does, it makes a group even for one path.
func (l *leafSwitch) addNext(n baseline.Next) uint16 {
	id, group := len(l.Nexts), len(l.Nexts)-1
	l.Nexts = append(l.Nexts, n)
	l.command("act_prof_create_group paths")
	for _, h := range n.Hops {
		if n.VLAN == 0 {
			l.command("act_prof_create_member paths output %d", h.Port)
		} else {
			l.command("act_prof_create_member paths rewrite %d %s %s", h.Port, mac(h.Source), mac(h.Dest))
		}
		l.command("act_prof_add_member_to_group paths %d %d", l.members, group)
		l.members++
	}
	l.command("table_indirect_add_with_group next_hops %d => %d", id, group)
	if n.VLAN != 0 {
		l.command("table_add next_vlans set_vlan %d => %d", id, n.VLAN)
	}
	if n.Label != 0 {
		l.command("table_add next_labels set_label %d => %d", id, n.Label)
	}
	return uint16(id)
}

func (l *leafSwitch) addRoute(addr uint32, length int, next uint16) {
	route := baseline.Route{Prefix: netip.PrefixFrom(ip(addr), length), Target: next}
	l.Routes = append(l.Routes, route)
	l.command("table_add routes set_next %s => %d", route.Prefix, next)
}

func (l *leafSwitch) hosts(n int) (hosts []leafHost) {
	bridgeTo := map[uint8]uint16{}
	for _, port := range hostPorts {
		bridgeTo[port] = l.addNext(baseline.Next{Hops: []baseline.NextHop{{Port: port}}})
	}
	for i, addr := range distinct(n, l.station) {
		h := leafHost{addr, 10<<24 + 1 + uint32(i), hostPorts[i%len(hostPorts)]}
		hosts = append(hosts, h)
		l.Stations = append(l.Stations, baseline.LeafStation{VLAN: hostVLAN, Addr: h.mac, Next: bridgeTo[h.port]})
		l.command("table_add stations set_next %d %s&&&0xffffffffffff => %d 1", hostVLAN, mac(h.mac), bridgeTo[h.port])
		l.addRoute(h.addr, 32, l.addNext(baseline.Next{VLAN: hostVLAN, Hops: []baseline.NextHop{{Source: switchMAC, Dest: h.mac, Port: h.port}}}))
	}
	return hosts
}

// networks returns /24 prefixes that lie behind other leaves, each of which every spine reaches.
func (l *leafSwitch) networks(n int) []uint32 {
	var uplinks []baseline.NextHop
	for _, port := range spinePorts {
		uplinks = append(uplinks, baseline.NextHop{Source: switchMAC, Dest: l.station(), Port: port})
	}
	var leaves []uint16
	for i := range uint32(otherLeaves) {
		leaves = append(leaves, l.addNext(baseline.Next{VLAN: spineVLAN, Label: ownLabel + 1 + i, Hops: uplinks}))
	}
	networks := distinct(n, func() uint32 { return 10<<24 + (256+l.rng.Uint32N(1<<16-256))<<8 })
	for _, network := range networks {
		l.addRoute(network, 24, pick(l.Workload, leaves))
	}
	return networks
}

func (l *leafSwitch) policy(hosts []leafHost) {
	l.ACL = distinct(leafRules, func() baseline.Rule {
		port := uint16(1 + l.rng.IntN(400))
		r := baseline.Rule{
			Protocol: baseline.Masked{Value: protoTCP, Mask: 0xff}, Deny: true,
			SourcePorts: allPorts, DestPorts: baseline.PortRange{First: port, Last: port},
		}
		mask := ^uint32(0) << (4 * l.rng.IntN(3))
		*pick(l.Workload, []*baseline.Masked{&r.Source, &r.Dest}) = baseline.Masked{Value: pick(l.Workload, hosts).addr & mask, Mask: mask}
		return r
	})
	for i, r := range l.ACL {
		l.command("table_add acl refuse %s %s %s %s %d&&&0xffff => %d",
			ternary(r.Source), ternary(r.Dest), ternary(r.Protocol), anything, r.DestPorts.First, 1+i)
	}
	l.Marks = map[uint16]uint8{}
	for i, port := range []uint16{443, 5001, 8080} {
		class := uint8(1 + i)
		l.Marks[port] = 8 * class
		l.command("table_add classes set_class %s %d&&&0xffff => %d 1", anything, port, class)
		l.command("table_add marks set_dscp %d => %d", class, l.Marks[port])
	}
}

// packet adds one from a host or a spine, with the tag or the label that its port expects.
func (l *leafSwitch) packet(from leafHost, to baseline.MAC, dest uint32) {
	f := l.flow()
	f.Source, f.Dest, f.DestPort = from.addr, dest, pick(l.Workload, leafServices)
	p := l.ipv4(to, from.mac, f, l.Size)
	const etherTypeAt = 12
	switch port := l.Ports[from.port]; {
	case port.Tagged:
		p = slices.Insert(p, etherTypeAt, be.AppendUint32(nil, 0x8100<<16|uint32(port.VLAN))...)
	case port.VLAN == spineVLAN:
		be.PutUint16(p[etherTypeAt:], 0x8847)
		p = slices.Insert(p, etherTypeAt+2, be.AppendUint32(nil, ownLabel<<12|1<<8|64)...)
	}
	l.Traffic.Add(uint32(from.port), p)
}
