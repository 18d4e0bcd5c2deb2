package baseline

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Flow is a five-tuple.
type Flow struct {
	Source, Dest         uint32
	SourcePort, DestPort uint16
	Protocol             uint8
}

// Translation replaces the source of a flow or, if Inbound, its destination.
type Translation struct {
	Flow
	Addr    uint32
	L4Port  uint16
	Port    uint8
	Inbound bool
}

// NAT is examples/nat. As the program does, it sums the whole payload.
type NAT struct{ flows exact[wideKey, translated] }

// translated holds both addresses and both ports as they leave, so no branch asks which changed.
type translated struct {
	addrs uint64
	ports uint32
	port  uint8
}

func (f Flow) words() (addrs uint64, ports uint32) {
	return bits.ReverseBytes64(uint64(f.Source)<<32 | uint64(f.Dest)),
		bits.ReverseBytes32(uint32(f.SourcePort)<<16 | uint32(f.DestPort))
}

func flowKey(addrs uint64, ports uint32, protocol uint8) wideKey {
	return wideKey{addrs, uint64(ports) | uint64(protocol)<<32 | inUse}
}

// NewNAT returns a translator.
func NewNAT(translations []Translation) *NAT {
	n := &NAT{newExact[wideKey, translated](len(translations))}
	for _, t := range translations {
		addrs, ports := t.words()
		key := flowKey(addrs, ports, t.Protocol)
		if t.Inbound {
			t.Dest, t.DestPort = t.Addr, t.L4Port
		} else {
			t.Source, t.SourcePort = t.Addr, t.L4Port
		}
		addrs, ports = t.words()
		*n.flows.find(n.flows.home(key.mix()), key) = slot[wideKey, translated]{key, translated{addrs, ports, t.Port}}
	}
	return n
}

// Forward implements Forwarder.
func (n *NAT) Forward(_ uint8, pkts []packet.Packet, out *Loop) {
	var homes lane.Column
	for i := range pkts {
		h := head(pkts[i])
		homes[i&lane.Last] = n.flows.home(flowKey(le.Uint64(h[ipSource:]), le.Uint32(h[ipEnd:]), h[ipProtocol]).mix())
	}
	n.flows.fetch(homes[:len(pkts)])
	for i, p := range pkts {
		h := head(p)
		if !isIPv4(h, p.Len) || !hasPorts(h, p.Len) {
			out.send(dropPort, p)
			continue
		}
		protocol := h[ipProtocol]
		to := &n.flows.find(homes[i&lane.Last], flowKey(le.Uint64(h[ipSource:]), le.Uint32(h[ipEnd:]), protocol)).value
		checksum := ipEnd + 6
		if protocol == protoTCP {
			checksum = ipEnd + 16
		}
		// Everything is summed before anything is written, since a wide read of a fresh narrow
		// write stalls. The old checksum is in the sum, and its complement takes it out again.
		addrs := to.addrs>>32 + to.addrs&(1<<32-1)
		header := addrs + uint64(le.Uint32(h[14:])) + uint64(le.Uint32(h[18:])) + uint64(le.Uint16(h[ipTTL:]))
		rest := int(p.Len) - ipEnd - 4
		transport := addrs + uint64(protocol)<<8 + uint64(bits.ReverseBytes16(be.Uint16(h[16:])-20)) + uint64(to.ports) +
			uint64(^le.Uint16(h[checksum:])) + sumBytes(lane.Bytes(p.Addr+ipEnd+4, rest+8), rest)
		le.PutUint16(h[ipChecksum:], ^fold(header))
		le.PutUint64(h[ipSource:], to.addrs)
		le.PutUint32(h[ipEnd:], to.ports)
		le.PutUint16(h[checksum:], ^fold(transport))
		out.send(to.port, p)
	}
}
