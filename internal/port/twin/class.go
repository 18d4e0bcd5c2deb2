package twin

import (
	"encoding/binary"
	"hash/maphash"

	"golang.org/x/sys/unix"
)

// class is a kind of traffic to the host. Each has a limit of its own, so a flood of one starves no other.
type class uint8

const (
	other     class = iota
	question        // ARP requests, and solicitations of neighbours and routers
	answer          // ARP replies, advertisements and redirects
	routing         // BFD, OSPF, VRRP, link-layer protocols, and BGP outside a known session
	inSession       // BGP on a connection on which the host itself sends
	classes
)

const (
	bgpPort          = 179
	bfdPort          = 3784
	multihopBFDPort  = 4784
	ospfProtocol     = 89
	vrrpProtocol     = 112
	tcpSYN, tcpRST   = 0x02, 0x04
	ethernetSize     = 14
	vlanSize         = 4
	longestLLCLength = 1500
)

var seed = maphash.MakeSeed()

// summary is what the limiter needs to know of a frame.
type summary struct {
	class    class
	src, dst []byte // IP addresses, or else MAC addresses
	bgp      []byte // the TCP header, if this is BGP
}

func summarise(frame []byte) (s summary) {
	if len(frame) < ethernetSize {
		return s
	}
	s.dst, s.src = frame[:6], frame[6:12]
	etherType, rest := binary.BigEndian.Uint16(frame[12:]), frame[ethernetSize:]
	for (etherType == unix.ETH_P_8021Q || etherType == unix.ETH_P_8021AD) && len(rest) >= vlanSize {
		etherType, rest = binary.BigEndian.Uint16(rest[2:]), rest[vlanSize:]
	}
	switch {
	case etherType == unix.ETH_P_ARP && len(rest) >= 8 && rest[7] == 1:
		s.class = question
	case etherType == unix.ETH_P_ARP:
		s.class = answer
	case etherType == unix.ETH_P_IP && len(rest) >= 20:
		s.src, s.dst = rest[12:16], rest[16:20]
		if offset := binary.BigEndian.Uint16(rest[6:]) & 0x1fff; offset == 0 {
			s.readTransport(rest[9], rest[min(4*int(rest[0]&0xf), len(rest)):])
		}
	case etherType == unix.ETH_P_IPV6 && len(rest) >= 40:
		s.src, s.dst = rest[8:24], rest[24:40]
		s.readTransport(rest[6], rest[40:])
	case etherType <= longestLLCLength || etherType == unix.ETH_P_SLOW || etherType == unix.ETH_P_LLDP:
		s.class = routing
	}
	return s
}

func (s *summary) readTransport(protocol byte, header []byte) {
	if len(header) < 8 {
		return
	}
	src, dst := binary.BigEndian.Uint16(header), binary.BigEndian.Uint16(header[2:])
	switch protocol {
	case unix.IPPROTO_ICMPV6:
		switch header[0] {
		case 133, 135: // router and neighbour solicitations
			s.class = question
		case 134, 136, 137:
			s.class = answer
		}
	case unix.IPPROTO_TCP:
		if len(header) >= 20 && (src == bgpPort || dst == bgpPort) {
			s.class, s.bgp = routing, header
		}
	case unix.IPPROTO_UDP:
		if dst == bfdPort || dst == multihopBFDPort {
			s.class = routing
		}
	case ospfProtocol, vrrpProtocol:
		s.class = routing
	}
}

// established reports BGP that neither opens nor refuses a connection. Linux answers strangers only with those.
func (s *summary) established() bool { return s.bgp != nil && s.bgp[13]&(tcpSYN|tcpRST) == 0 }

// session is the same for both directions of a BGP connection.
func (s *summary) session() uint64 {
	end := func(address, port []byte) uint64 {
		return maphash.Bytes(seed, address) * (2*uint64(binary.BigEndian.Uint16(port)) + 1)
	}
	return end(s.src, s.bgp) + end(s.dst, s.bgp[2:])
}
