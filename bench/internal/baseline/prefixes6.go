package baseline

import (
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	toSite   = 255 // stands for the target of a /48 that has longer routes
	restMask = 1<<24 - 1
)

// prefixes6 finds the longest prefix of an IPv6 address, for targets below toSite. The first 24 bits
// index a flat table, and the next 24 are searched in a bucket of sorted ranges. That is under two
// megabytes where a trie of the same routes takes a hundred.
type prefixes6 struct {
	root *[1 << 24]bucket
	// A range is its start above its 8-bit target. The first ones are the buckets of a single
	// range, one for each target.
	ranges []uint32
	// sites has the routes that cover a /48 with longer routes, shortest first.
	sites map[uint64][]Route
	warm  uint32
}

type bucket struct{ at, size uint32 }

func site(a netip.Addr) uint64 { return be.Uint64(a.AsSlice()) >> 16 }

func newPrefixes6(routes []Route) prefixes6 {
	t := prefixes6{
		root:   (*[1 << 24]bucket)(onHugePages[bucket](1 << 24)),
		ranges: onHugePages[uint32](3*len(routes) + toSite + 1)[:0], sites: map[uint64][]Route{},
	}
	for target := range uint32(toSite) {
		t.ranges = append(t.ranges, target)
	}
	longer := map[uint64][]Route{}
	for _, r := range shortestFirst(routes) {
		top := site(r.Prefix.Addr()) >> 24
		if r.Prefix.Bits() <= 24 {
			fill(t.root[top:][:1<<(24-r.Prefix.Bits())], bucket{at: uint32(r.Target)})
		} else {
			longer[top] = append(longer[top], r)
		}
	}
	for top, routes := range longer {
		t.addBucket(top, routes)
	}
	t.ranges = append(t.ranges, 0) // fetching reads one past a bucket
	return t
}

func (t *prefixes6) addBucket(top uint64, routes []Route) {
	span := func(r Route) (first, end uint32) {
		first = uint32(site(r.Prefix.Addr()) & restMask)
		return first, first + 1<<max(0, 48-r.Prefix.Bits())
	}
	starts := []uint32{0}
	for _, r := range routes {
		first, end := span(r)
		starts = append(starts, first, end&restMask)
	}
	starts = slices.Compact(slices.Sorted(slices.Values(starts)))
	shorter := Route{netip.PrefixFrom(netip.IPv6Unspecified(), 0), uint16(t.root[top].at)}
	t.root[top] = bucket{uint32(len(t.ranges)), uint32(len(starts))}
	for _, start := range starts {
		covering := []Route{shorter}
		for _, r := range routes {
			if first, end := span(r); first <= start && start < end {
				covering = append(covering, r)
			}
		}
		longest := covering[len(covering)-1]
		if longest.Prefix.Bits() > 48 {
			longest.Target, t.sites[top<<24|uint64(start)] = toSite, covering
		}
		t.ranges = append(t.ranges, start<<8|uint32(longest.Target))
	}
}

// lookup finds the target of each packet's destination. All the searches take each step together,
// with no branch on what they read.
func (t *prefixes6) lookup(pkts []packet.Packet, targets *[lane.Width]uint8) {
	var buckets [lane.Width]bucket
	var keys lane.Column
	var order [lane.Width]uint8
	root, ranges, warm := t.root, t.ranges, t.warm
	for i := range pkts {
		addr := be.Uint64(head(pkts[i])[ip6Dest:])
		buckets[i&lane.Last], keys[i&lane.Last], order[i&lane.Last] = root[addr>>40], uint64(uint32(addr>>8)|0xff), uint8(i)
	}
	for _, b := range buckets[:len(pkts)] {
		warm += ranges[b.at] + ranges[b.at+b.size/2] + ranges[b.at+b.size]
	}
	t.warm = warm
	for n := uint32(len(pkts)); n > 0; {
		active := order[:n]
		n = 0
		for _, i := range active {
			b := buckets[i&lane.Last]
			half := b.size / 2
			b.at += half &^ uint32((keys[i&lane.Last]-uint64(ranges[b.at+half]))>>32)
			b.size -= half
			buckets[i&lane.Last], order[n&lane.Last] = b, i
			n += (1 - b.size) >> 31
		}
	}
	for i := range pkts {
		target := uint8(ranges[buckets[i&lane.Last].at])
		if target == toSite {
			target = t.inSite(head(pkts[i])[ip6Dest:])
		}
		targets[i&lane.Last] = target
	}
}

func (t *prefixes6) inSite(addr []byte) (target uint8) {
	for _, r := range t.sites[be.Uint64(addr)>>16] {
		if r.Prefix.Contains(netip.AddrFrom16([16]byte(addr))) {
			target = uint8(r.Target)
		}
	}
	return target
}
