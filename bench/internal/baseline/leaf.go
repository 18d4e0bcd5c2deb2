package baseline

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// LeafConfig is the entries of examples/leaf, in the shape that a controller gives them.
type LeafConfig struct {
	Ports     map[uint8]LeafPort
	RouterMAC MAC
	OwnLabel  uint32
	Routes    []Route // each Target indexes Nexts
	Stations  []LeafStation
	Nexts     []Next // the first is not used
	ACL       []Rule
	Marks     map[uint16]uint8 // the DSCP for a destination port
}

// LeafPort is a port in one VLAN.
type LeafPort struct {
	VLAN   uint16
	Tagged bool
}

// LeafStation is a host that packets are bridged to.
type LeafStation struct {
	VLAN uint16
	Addr MAC
	Next uint16
}

// Next is where packets go on. With a VLAN it routes, and otherwise it bridges.
type Next struct {
	VLAN  uint16
	Label uint32
	Hops  []NextHop
}

const (
	typeVLAN  = 0x0081
	typeMPLS  = 0x4788
	shimBytes = 4 // of a VLAN tag, and of an MPLS label
	dontMark  = 0
)

// Leaf is examples/leaf, with all its counters. The three tables that a next hop indexes are one here, and
// the two that are empty are not here at all.
type Leaf struct {
	routerMAC uint64
	ownLabel  uint32
	ports     [MaxPorts]leafPort
	routes    prefixes4
	stations  exact[uint64, leafStation]
	nexts     []leafNext
	members   []rewrite
	acl       ruleList
	miss      packedRule
	marks     [1 << 16]uint8 // 1 above the DSCP
	crc       [13][256]uint16
}

type leafPort struct {
	LeafPort
	received, admitted, sent counter
}

type leafStation struct {
	next uint16
	hits counter
}

type leafNext struct {
	group
	label uint32
	vlan  uint16
	hits  counter
}

// NewLeaf returns a leaf switch.
func NewLeaf(c LeafConfig) *Leaf {
	l := &Leaf{routerMAC: c.RouterMAC.word(), ownLabel: c.OwnLabel, stations: newExact[uint64, leafStation](len(c.Stations))}
	for number, p := range c.Ports {
		l.ports[number].LeafPort = p
	}
	l.routes.init(c.Routes)
	for _, s := range c.Stations {
		key := stationKey(s.VLAN, s.Addr.word())
		*l.stations.find(l.stations.home(key), key) = slot[uint64, leafStation]{key, leafStation{next: s.Next}}
	}
	l.nexts = make([]leafNext, 1)
	for _, n := range c.Nexts[1:] {
		l.nexts = append(l.nexts, leafNext{group: newGroup(len(l.members), len(n.Hops)), label: n.Label, vlan: n.VLAN})
		for _, h := range n.Hops {
			l.members = append(l.members, h.rewrite())
		}
	}
	var rules []packedRule
	for rank, r := range c.ACL {
		rules = append(rules, pack(r, rank))
	}
	l.acl = newRuleList(rules)
	for port, dscp := range c.Marks {
		l.marks[port] = dscp + 1
	}
	byPosition(l.crc[:], crc16)
	return l
}

func stationKey(vlan uint16, mac uint64) uint64 { return inUse | uint64(vlan)<<48 | mac }

// leafPacket is what parsing finds.
type leafPacket struct {
	Flow
	payload   uint32 // where the Ethernet header and its tag end
	ip        uint32 // where the IPv4 header starts, or 0
	etherType uint16 // of the payload
	vlan      uint16
}

// Forward implements Forwarder.
func (l *Leaf) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	port := &l.ports[in%MaxPorts]
	var wantTag uint16
	if port.Tagged {
		wantTag = port.VLAN
	}
	for _, p := range pkts {
		port.received.add(p.Len)
		to := uint8(dropPort)
		var parsed leafPacket
		if parsed.parse(p) && parsed.vlan == wantTag && port.VLAN != 0 {
			port.admitted.add(p.Len)
			parsed.vlan = port.VLAN
			to = l.forward(in, &p, &parsed)
		}
		out.send(to, p)
	}
}

// ipView returns bytes in which an IPv4 header lies where it would in an untagged packet.
func ipView(p packet.Packet, ip uint32) *[128]byte {
	return (*[128]byte)(lane.Pointer(p.Addr + uint64(ip-ethernetEnd)))
}

// parse reports whether the packet has all the headers that it announces, and a right checksum.
func (m *leafPacket) parse(p packet.Packet) bool {
	h := head(p)
	m.payload, m.etherType = ethernetEnd, le.Uint16(h[etherType:])
	if m.etherType == typeVLAN {
		m.payload += shimBytes
		m.vlan, m.etherType = be.Uint16(h[ethernetEnd:])&0xfff, le.Uint16(h[ethernetEnd+2:])
	}
	switch {
	case m.etherType == typeIPv4:
		m.ip = m.payload
	case m.etherType != typeMPLS:
		return p.Len >= m.payload
	case h[m.payload+2]&1 == 0: // not the bottom of the stack
		return p.Len >= m.payload+shimBytes
	default:
		m.ip = m.payload + shimBytes
	}
	ip := ipView(p, m.ip)
	m.Source, m.Dest, m.Protocol = be.Uint32(ip[ipSource:]), be.Uint32(ip[ipDest:]), ip[ipProtocol]
	end := uint32(ipEnd)
	if hasPorts(ip, tcpEnd) {
		m.SourcePort, m.DestPort = be.Uint16(ip[ipEnd:]), be.Uint16(ip[ipEnd+2:])
		end = transportEnd[m.Protocol]
	}
	return p.Len >= m.ip-ethernetEnd+end && ^fold(sumIPv4(ip)) == le.Uint16(ip[ipChecksum:])
}

// forward rewrites an admitted packet, and returns its port.
func (l *Leaf) forward(in uint8, p *packet.Packet, m *leafPacket) uint8 {
	h := head(*p)
	addresses := rewrite{first: le.Uint64(h[:]), rest: le.Uint32(h[8:])}
	routed := addresses.first&macMask == l.routerMAC
	var id uint16
	if routed {
		id = l.route(*p, m)
	} else {
		key := stationKey(m.vlan, addresses.first&macMask)
		station := &l.stations.find(l.stations.home(key), key).value
		station.hits.add(p.Len)
		id = station.next
	}
	if id == 0 || m.ip != 0 && l.denies(m, p.Len) {
		return dropPort
	}
	next := &l.nexts[id]
	next.hits.add(p.Len)
	hop := &l.members[next.first]
	if next.size > 1 {
		hop = &l.members[next.pick(l.hash(&m.Flow))]
	}
	if routed {
		addresses, m.vlan = *hop, next.vlan
	}
	port := &l.ports[hop.port%MaxPorts]
	port.sent.add(p.Len)
	if port.VLAN != m.vlan || !routed && hop.port == in {
		return dropPort
	}
	if m.ip != 0 {
		ip := ipView(*p, m.ip)
		if mark := l.marks[m.DestPort]; mark != dontMark {
			ip[ethernetEnd+1] = ip[ethernetEnd+1]&3 | (mark-1)<<2
		}
		ip[ipTTL] -= oneIf(routed)
		le.PutUint16(ip[ipChecksum:], ^fold(sumIPv4(ip)))
	}
	m.encapsulate(p, &addresses, next.label, port.Tagged)
	return hop.port
}

// route pops the leaf's own label, and returns the next hop of the destination, or 0.
func (l *Leaf) route(p packet.Packet, m *leafPacket) uint16 {
	if m.ip == 0 || ipView(p, m.ip)[ipTTL] <= 1 {
		return 0
	}
	if m.etherType == typeMPLS && be.Uint32(head(p)[m.payload:])>>12 != l.ownLabel {
		return 0
	}
	m.payload, m.etherType = m.ip, typeIPv4
	return l.routes.find(m.Dest)
}

func (l *Leaf) denies(m *leafPacket, length uint32) bool {
	r := l.acl.find(&m.Flow, &l.miss)
	r.hits.add(length)
	return r.deny
}

func (l *Leaf) hash(f *Flow) uint32 {
	t, s, d := &l.crc, f.Source, f.Dest
	return uint32(t[0][s>>24] ^ t[1][uint8(s>>16)] ^ t[2][uint8(s>>8)] ^ t[3][uint8(s)] ^
		t[4][d>>24] ^ t[5][uint8(d>>16)] ^ t[6][uint8(d>>8)] ^ t[7][uint8(d)] ^ t[8][f.Protocol] ^
		t[9][f.SourcePort>>8] ^ t[10][uint8(f.SourcePort)] ^ t[11][f.DestPort>>8] ^ t[12][uint8(f.DestPort)])
}

// encapsulate writes the headers that go before the payload, from the inside out.
func (m *leafPacket) encapsulate(p *packet.Packet, addresses *rewrite, label uint32, tagged bool) {
	at, kind := p.Addr+uint64(m.payload), m.etherType
	if label != 0 {
		ttl := ipView(*p, m.ip)[ipTTL]
		at -= shimBytes
		be.PutUint32(lane.Bytes(at, shimBytes), label<<12|1<<8|uint32(ttl))
		kind = typeMPLS
	}
	if tagged {
		at -= shimBytes
		tag := lane.Bytes(at, shimBytes)
		be.PutUint16(tag, m.vlan)
		le.PutUint16(tag[2:], kind)
		kind = typeVLAN
	}
	at -= ethernetEnd
	p.Addr, p.Len = at, p.Len+uint32(p.Addr-at)
	h := head(*p)
	le.PutUint64(h[:], addresses.first)
	le.PutUint32(h[8:], addresses.rest)
	le.PutUint16(h[etherType:], kind)
}
