package rtnl

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// Link is a network interface.
type Link struct {
	Index    int32
	Name     string
	MAC      [6]byte
	MTU      uint32
	Up       bool // as `ip link set` says
	Carrier  bool
	Running  bool // Linux has acted on the carrier
	Enslaved bool // to a bridge, a bond or a VRF
}

// ReadLink reads the body of RTM_NEWLINK or RTM_DELLINK.
func ReadLink(body []byte) (l Link) {
	flags := word(after(body, 8))
	l = Link{Index: LinkOf(body), Up: flags&unix.IFF_UP != 0, Carrier: flags&unix.IFF_LOWER_UP != 0, Running: flags&unix.IFF_RUNNING != 0}
	for kind, value := range attributes(after(body, unix.SizeofIfInfomsg)) {
		switch kind {
		case unix.IFLA_IFNAME:
			l.Name = unix.ByteSliceToString(value)
		case unix.IFLA_ADDRESS:
			copy(l.MAC[:], value)
		case unix.IFLA_MTU:
			l.MTU = word(value)
		case unix.IFLA_MASTER:
			l.Enslaved = word(value) != 0
		}
	}
	return l
}

// LinkOf returns the index of the interface that a message about a link, an address or a neighbour is for.
func LinkOf(body []byte) int32 { return int32(word(after(body, 4))) }

func linkHeader(index int32) []byte {
	header := make([]byte, unix.SizeofIfInfomsg)
	native.PutUint32(header[4:], uint32(index))
	return header
}

// Link asks for an interface. Its carrier is the present one, which Linux may announce a second later.
func (c *Conn) Link(index int32) (l Link, err error) {
	err = c.ask(unix.RTM_GETLINK, unix.NLM_F_ACK, linkHeader(index), func(part []byte) error {
		for m := range Messages(part) {
			if m.Type == unix.RTM_NEWLINK {
				l = ReadLink(m.Body)
			}
		}
		return nil
	})
	return l, err
}

// Peer is an address on a link.
type Peer struct {
	Link    int32
	Address netip.Addr
}

// Neighbour is an entry of ARP or of neighbour discovery.
type Neighbour struct {
	Peer
	MAC [6]byte
	// Resolved neighbours have an address that Linux would send to.
	Resolved bool
	// Stale ones Linux would check, if it saw that they are in use.
	Stale bool
}

// ReadNeighbour reads the body of RTM_NEWNEIGH or RTM_DELNEIGH. It reports false for a bridge's entry or a proxy's.
func ReadNeighbour(body []byte) (n Neighbour, ok bool) {
	if len(body) < unix.SizeofNdMsg || body[0] != unix.AF_INET && body[0] != unix.AF_INET6 || body[10]&unix.NTF_PROXY != 0 {
		return n, false
	}
	const valid = unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_REACHABLE | unix.NUD_PROBE | unix.NUD_STALE | unix.NUD_DELAY
	state := native.Uint16(body[8:])
	n.Link, n.Stale = LinkOf(body), state == unix.NUD_STALE && body[10]&unix.NTF_EXT_LEARNED == 0
	for kind, value := range attributes(body[unix.SizeofNdMsg:]) {
		switch kind {
		case unix.NDA_DST:
			n.Address, _ = netip.AddrFromSlice(value)
		case unix.NDA_LLADDR:
			n.Resolved = copy(n.MAC[:], value) == len(n.MAC) && state&valid != 0
		}
	}
	return n, n.Address.IsValid()
}

// Use has Linux act as if it had a packet for a neighbour: it resolves an unknown one, and checks a stale one.
func (c *Conn) Use(p Peer) error {
	// The request would make a permanent entry an ordinary one, and such an entry may have just been added.
	settled := false
	err := c.ask(unix.RTM_GETNEIGH, unix.NLM_F_ACK, neighbourRequest(p, 0), func(part []byte) error {
		for m := range Messages(part) {
			if n, ok := ReadNeighbour(m.Body); m.Type == unix.RTM_NEWNEIGH && ok {
				settled = n.Resolved && !n.Stale
			}
		}
		return nil
	})
	if settled {
		return nil
	}
	flags := uint16(unix.NLM_F_ACK)
	if err != nil {
		flags |= unix.NLM_F_CREATE | unix.NLM_F_EXCL
	}
	return c.ask(unix.RTM_NEWNEIGH, flags, neighbourRequest(p, unix.NTF_USE), nil)
}

func neighbourRequest(p Peer, flags byte) []byte {
	address := p.Address.AsSlice()
	body := make([]byte, unix.SizeofNdMsg)
	body[0], body[10] = unix.AF_INET6, flags
	if p.Address.Is4() {
		body[0] = unix.AF_INET
	}
	native.PutUint32(body[4:], uint32(p.Link))
	body = native.AppendUint16(body, uint16(unix.SizeofRtAttr+len(address)))
	return append(native.AppendUint16(body, unix.NDA_DST), address...)
}
