package rtnl

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// Attributes that package unix lacks.
const (
	rtaNextHopID     = 30
	sizeofNextHopMsg = 8
)

// Hop is one next hop.
type Hop struct {
	Link    int32
	Gateway netip.Addr // not valid if the destination is on the link
	Weight  int
	Tunnel  bool // it puts the packet in another header
	// Dead says that Linux skips the hop although its link is up, as it does once the link has no address.
	Dead bool
}

// Route is a route, or in an announcement of IPv6 perhaps some of its next hops.
type Route struct {
	Dst    netip.Prefix
	Table  uint32
	Type   uint8 // such as RTN_UNICAST
	Metric uint32
	MTU    uint32
	// Selector is not 0 if the route is only for some sources or some TOS, and tells such routes apart.
	Selector uint32
	// Advertised routes come from a router's advertisement, and never join others as next hops of one route.
	Advertised bool
	Expires    time.Duration // 0 for never; negative once it has
	Object     uint32        // the ID of its next-hop object, which then stands for Hops
	Hops       []Hop
}

// Read fills the route from a message, and reuses its Hops. It reports false for what is not a route of
// IPv4 or IPv6, and for a cached exception such as a path's MTU.
func (r *Route) Read(body []byte) bool {
	if len(body) < unix.SizeofRtMsg || body[0] != unix.AF_INET && body[0] != unix.AF_INET6 {
		return false
	}
	flags := native.Uint32(body[8:])
	*r = Route{
		Table: uint32(body[4]), Type: body[7], Selector: uint32(body[2])<<8 | uint32(body[3]),
		Advertised: body[5] == unix.RTPROT_RA, Hops: r.Hops[:0],
	}
	dst, only := anyAddress(body[0]), Hop{Weight: 1, Dead: isDead(flags)}
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_DST:
			dst, _ = netip.AddrFromSlice(value)
		case unix.RTA_SRC:
			for _, b := range value {
				r.Selector = (r.Selector^uint32(b))*16777619 | 1<<31
			}
		case unix.RTA_TABLE:
			r.Table = word(value)
		case unix.RTA_PRIORITY:
			r.Metric = word(value)
		case unix.RTA_METRICS:
			for metric, value := range attributes(value) {
				if metric == unix.RTAX_MTU {
					r.MTU = word(value)
				}
			}
		case unix.RTA_CACHEINFO:
			const expiresAt, tick = 8, 10 * time.Millisecond
			r.Expires = time.Duration(int32(word(after(value, expiresAt)))) * tick
		case rtaNextHopID:
			r.Object = word(value)
		case unix.RTA_MULTIPATH:
			r.readHops(value)
		default:
			only.read(kind, value)
		}
	}
	if len(r.Hops) == 0 {
		r.Hops = append(r.Hops, only)
	}
	r.Dst = netip.PrefixFrom(dst, int(body[1]))
	return r.Dst.IsValid() && flags&unix.RTM_F_CLONED == 0
}

func anyAddress(family byte) netip.Addr {
	if family == unix.AF_INET {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// isDead leaves out a hop whose link is down, since that hop comes back with the link, unannounced.
func isDead(flags uint32) bool {
	return flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) == unix.RTNH_F_DEAD
}

func (r *Route) readHops(data []byte) {
	for len(data) >= unix.SizeofRtNexthop {
		size := int(native.Uint16(data))
		if size < unix.SizeofRtNexthop || size > len(data) {
			return
		}
		hop := Hop{Link: int32(native.Uint32(data[4:])), Weight: int(data[3]) + 1, Dead: isDead(uint32(data[2]))}
		for kind, value := range attributes(data[unix.SizeofRtNexthop:size]) {
			hop.read(kind, value)
		}
		r.Hops, data = append(r.Hops, hop), after(data, size)
	}
}

func (h *Hop) read(kind uint16, value []byte) {
	switch kind {
	case unix.RTA_OIF:
		h.Link = int32(word(value))
	case unix.RTA_GATEWAY:
		h.Gateway, _ = netip.AddrFromSlice(value)
	case unix.RTA_VIA: // a gateway of the other family, after that family's number
		h.Gateway, _ = netip.AddrFromSlice(value[min(2, len(value)):])
	case unix.RTA_ENCAP:
		h.Tunnel = true
	}
}

// NextHop is a next-hop object: a hop, a blackhole or a group of other objects.
type NextHop struct {
	ID        uint32
	Hop       Hop
	Blackhole bool
	Group     []Member
}

// Member is an object's place in a group.
type Member struct {
	ID     uint32
	Weight int
}

// ReadNextHop reads the body of RTM_NEWNEXTHOP or RTM_DELNEXTHOP.
func ReadNextHop(body []byte) (n NextHop) {
	n.Hop.Weight = 1
	for kind, value := range attributes(after(body, sizeofNextHopMsg)) {
		switch kind {
		case unix.NHA_ID:
			n.ID = word(value)
		case unix.NHA_BLACKHOLE:
			n.Blackhole = true
		case unix.NHA_OIF:
			n.Hop.Link = int32(word(value))
		case unix.NHA_GATEWAY:
			n.Hop.Gateway, _ = netip.AddrFromSlice(value)
		case unix.NHA_ENCAP:
			n.Hop.Tunnel = true
		case unix.NHA_GROUP:
			for ; len(value) >= 8; value = value[8:] {
				n.Group = append(n.Group, Member{word(value), int(value[5])<<8 + int(value[4]) + 1})
			}
		}
	}
	return n
}

// Rule is a rule of policy routing.
type Rule struct {
	Priority uint32
	Dst      netip.Prefix // what it can apply to; of length 0 for the whole family
	Table    uint32       // 0 if it does something else than look in a table
	// InLink is the name of the interface whose packets it is for, if it is for one's only.
	InLink string
	// Plain rules select by nothing but Dst and InLink, and take whatever their table answers.
	Plain bool
	// HostOnly rules select by what only the host's own packets have, such as a user or a firewall's mark.
	HostOnly bool
}

// ReadRule reads the body of RTM_NEWRULE. It reports false for a rule of multicast routing.
func ReadRule(body []byte) (r Rule, ok bool) {
	if len(body) < unix.SizeofRtMsg || body[0] != unix.AF_INET && body[0] != unix.AF_INET6 {
		return r, false
	}
	const unset = ^uint32(0)
	dst := anyAddress(body[0])
	r.Plain = body[2] == 0 && body[3] == 0
	for kind, value := range attributes(body[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.FRA_PRIORITY:
			r.Priority = word(value)
		case unix.FRA_DST:
			dst, _ = netip.AddrFromSlice(value)
		case unix.FRA_TABLE:
			r.Table = word(value)
		case unix.FRA_IIFNAME:
			r.InLink = unix.ByteSliceToString(value)
		case unix.FRA_OIFNAME, unix.FRA_L3MDEV:
			r.HostOnly = true
		case unix.FRA_FWMARK:
			r.HostOnly = r.HostOnly || word(value) != 0
		case unix.FRA_UID_RANGE: // forwarded packets count as root's
			r.HostOnly, r.Plain = r.HostOnly || word(value) != 0, false
		case unix.FRA_SUPPRESS_PREFIXLEN:
			r.Plain = r.Plain && word(value) == unset
		case unix.FRA_PROTOCOL:
		default:
			r.Plain = false
		}
	}
	r.Dst = netip.PrefixFrom(dst, int(body[1])).Masked()
	if body[7] != unix.FR_ACT_TO_TBL {
		r.Table = 0
	}
	if inverted := native.Uint32(body[8:])&unix.FIB_RULE_INVERT != 0; inverted {
		r = Rule{Priority: r.Priority, Dst: netip.PrefixFrom(anyAddress(body[0]), 0)}
	}
	return r, true
}
