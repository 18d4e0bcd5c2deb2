package baseline

import "math/bits"

// Rule is an entry of a five-tuple ACL. Its ranges include both ends.
type Rule struct {
	Source, Dest, Protocol Masked
	SourcePorts, DestPorts PortRange
	Deny                   bool
}

// Masked matches what equals Value in the bits of Mask.
type Masked struct{ Value, Mask uint32 }

// PortRange is TCP or UDP ports.
type PortRange struct{ First, Last uint16 }

// counter is a P4 counter of packets and bytes.
type counter struct{ packets, bytes uint64 }

func (c *counter) add(length uint32) {
	c.packets++
	c.bytes += uint64(length)
}

// packedRule is a Rule in the form that is compared fastest, on one cache line with its counter.
type packedRule struct {
	addresses, addressMask uint64
	sourceFirst, destFirst uint16
	sourceSpan, destSpan   uint16
	protocol, protocolMask uint8
	deny                   bool
	rank                   uint32 // the lowest wins
	hits                   counter
	_                      [16]byte
}

// noRule is the rank of a miss.
const noRule = 1<<32 - 1

func pack(r Rule, rank int) packedRule {
	return packedRule{
		addresses: uint64(r.Source.Value)<<32 | uint64(r.Dest.Value), addressMask: uint64(r.Source.Mask)<<32 | uint64(r.Dest.Mask),
		sourceFirst: r.SourcePorts.First, sourceSpan: r.SourcePorts.Last - r.SourcePorts.First,
		destFirst: r.DestPorts.First, destSpan: r.DestPorts.Last - r.DestPorts.First,
		protocol: uint8(r.Protocol.Value), protocolMask: uint8(r.Protocol.Mask), deny: r.Deny, rank: uint32(rank),
	}
}

func (r *packedRule) matches(f *Flow) bool {
	addresses := uint64(f.Source)<<32 | uint64(f.Dest)
	return (addresses^r.addresses)&r.addressMask|uint64((f.Protocol^r.protocol)&r.protocolMask) == 0 &&
		f.SourcePort-r.sourceFirst <= r.sourceSpan && f.DestPort-r.destFirst <= r.destSpan
}

// ruleList finds the first of a few hundred rules that matches. For each of some bytes of the five-tuple,
// a table says which of 64 rules allow that value. Few rules pass all the tables, and only those are
// compared whole.
type ruleList struct {
	rules   []packedRule
	filters []filter // one for each 64 rules
}

type filter struct{ source1, source2, dest1, dest2, dest3, portHigh, portLow [256]uint64 }

func newRuleList(rules []packedRule) ruleList {
	l := ruleList{rules, make([]filter, (len(rules)+63)/64)}
	for i, r := range rules {
		f, bit := &l.filters[i/64], uint64(1)<<(i%64)
		for shift, table := range map[int]*[256]uint64{48: &f.source1, 40: &f.source2, 16: &f.dest1, 8: &f.dest2, 0: &f.dest3} {
			for v := range table {
				if (uint8(v)^uint8(r.addresses>>shift))&uint8(r.addressMask>>shift) == 0 {
					table[v] |= bit
				}
			}
		}
		for v := r.destFirst >> 8; v <= (r.destFirst+r.destSpan)>>8; v++ {
			f.portHigh[v] |= bit
		}
		for offset := range min(r.destSpan, 255) + 1 {
			f.portLow[uint8(r.destFirst+offset)] |= bit
		}
	}
	return l
}

// find returns the first rule that matches, or miss.
func (l *ruleList) find(flow *Flow, miss *packedRule) *packedRule {
	s, d := flow.Source, flow.Dest
	for i := range l.filters {
		f := &l.filters[i]
		candidates := f.source1[uint8(s>>16)] & f.source2[uint8(s>>8)] &
			f.dest1[uint8(d>>16)] & f.dest2[uint8(d>>8)] & f.dest3[uint8(d)] &
			f.portHigh[flow.DestPort>>8] & f.portLow[uint8(flow.DestPort)]
		for ; candidates != 0; candidates &= candidates - 1 {
			if r := &l.rules[64*i+bits.TrailingZeros64(candidates)]; r.matches(flow) {
				return r
			}
		}
	}
	return miss
}
