package baseline

import (
	"github.com/bmx-switch/bmx/internal/packet"
)

// fewRules is the most that one list serves faster than two indexed ones do.
const fewRules = 256

// ACL is examples/acl, with its counter on each rule. Many rules are split by the first 16 bits of their
// destination or, where that is shorter, of their source.
type ACL struct {
	unindexed        ruleList
	lists            []ruleList // the first is empty
	byDest, bySource [1 << 16]uint16
	miss             packedRule
}

// NewACL returns a firewall in which the first rule that matches wins.
func NewACL(rules []Rule) *ACL {
	a := &ACL{miss: packedRule{deny: true, rank: noRule}}
	var unindexed []packedRule
	lists := make([][]packedRule, 1)
	for rank, r := range rules {
		var index *uint16
		switch many := len(rules) > fewRules; {
		case many && r.Dest.Mask>>16 == 0xffff:
			index = &a.byDest[r.Dest.Value>>16]
		case many && r.Source.Mask>>16 == 0xffff:
			index = &a.bySource[r.Source.Value>>16]
		default:
			unindexed = append(unindexed, pack(r, rank))
			continue
		}
		if *index == 0 {
			*index = uint16(len(lists))
			lists = append(lists, nil)
		}
		lists[*index] = append(lists[*index], pack(r, rank))
	}
	a.unindexed = newRuleList(unindexed)
	for _, list := range lists {
		a.lists = append(a.lists, newRuleList(list))
	}
	return a
}

// Forward implements Forwarder.
func (a *ACL) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	ports := [2]uint8{in ^ 3, dropPort}
	for _, p := range pkts {
		h := head(p)
		if !isIPv4(h, p.Len) {
			out.send(ports[0], p)
			continue
		}
		flow := Flow{Source: be.Uint32(h[ipSource:]), Dest: be.Uint32(h[ipDest:]), Protocol: h[ipProtocol]}
		if hasPorts(h, p.Len) {
			flow.SourcePort, flow.DestPort = be.Uint16(h[ipEnd:]), be.Uint16(h[ipEnd+2:])
		}
		r := a.unindexed.find(&flow, &a.miss)
		if len(a.lists) > 1 {
			r = first(r, a.lists[a.byDest[flow.Dest>>16]].find(&flow, r))
			r = first(r, a.lists[a.bySource[flow.Source>>16]].find(&flow, r))
		}
		r.hits.add(p.Len)
		out.send(ports[oneIf(r.deny)], p)
	}
}

func first(a, b *packedRule) *packedRule {
	if b.rank < a.rank {
		return b
	}
	return a
}

// oneIf compiles to no branch.
func oneIf(b bool) uint8 {
	if b {
		return 1
	}
	return 0
}
