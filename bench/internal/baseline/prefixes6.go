package baseline

import (
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	toBucket = 1 << 31
	toHosts  = 1 << 15
	restMask = 1<<40 - 1
)

// prefixes6 finds the longest prefix of an IPv6 address. The first 24 bits index a flat table, and
// the next 40 are searched in a bucket of sorted ranges. That is a few megabytes where a trie of the
// same routes takes a hundred.
type prefixes6 struct {
	root *[1 << 24]uint32 // a target, or toBucket and where the bucket starts
	// A bucket is the number of its ranges, then each one's start above its 16-bit target.
	buckets []uint64
	// hosts has, for each target from toHosts up, the routes that cover one /64, shortest first.
	hosts [][]Route
}

func high(a netip.Addr) uint64 { return be.Uint64(a.AsSlice()) }

func newPrefixes6(routes []Route) prefixes6 {
	t := prefixes6{root: (*[1 << 24]uint32)(onHugePages[uint32](1 << 24)), buckets: onHugePages[uint64](3*len(routes) + 1)[:0]}
	longer := map[uint64][]Route{}
	for _, r := range shortestFirst(routes) {
		if top := high(r.Prefix.Addr()) >> 40; r.Prefix.Bits() <= 24 {
			fill(t.root[top:][:1<<(24-r.Prefix.Bits())], uint32(r.Target))
		} else {
			longer[top] = append(longer[top], r)
		}
	}
	for top, routes := range longer {
		t.addBucket(top, routes)
	}
	return t
}

func (t *prefixes6) addBucket(top uint64, routes []Route) {
	span := func(r Route) (first, end uint64) {
		first = high(r.Prefix.Addr()) & restMask
		return first, first + 1<<max(0, 64-r.Prefix.Bits())
	}
	starts := []uint64{0}
	for _, r := range routes {
		first, end := span(r)
		starts = append(starts, first, end&restMask)
	}
	starts = slices.Compact(slices.Sorted(slices.Values(starts)))
	at := len(t.buckets)
	t.buckets = append(t.buckets, uint64(len(starts)))
	for _, start := range starts {
		covering := []Route{{netip.PrefixFrom(netip.IPv6Unspecified(), 0), uint16(t.root[top])}}
		for _, r := range routes {
			if first, end := span(r); first <= start && start < end {
				covering = append(covering, r)
			}
		}
		longest := covering[len(covering)-1]
		if longest.Prefix.Bits() > 64 {
			longest.Target, t.hosts = toHosts+uint16(len(t.hosts)), append(t.hosts, covering)
		}
		t.buckets = append(t.buckets, start<<16|uint64(longest.Target))
	}
	t.root[top] = toBucket + uint32(at)
}

// lookup finds the target of each packet's destination. All the searches take each step together,
// with no branch on what they read.
func (t *prefixes6) lookup(pkts []packet.Packet, cells *[lane.Width]uint32) {
	var searches [lane.Width]search
	var order [lane.Width]uint8
	root, buckets, n := t.root, t.buckets, uint32(0)
	for i := range pkts {
		addr := be.Uint64(head(pkts[i])[ip6Dest:])
		cell := root[addr>>40]
		cells[i&lane.Last], order[n&lane.Last] = cell, uint8(i)
		searches[i&lane.Last] = search{key: addr&restMask<<16 | 0xffff, at: cell - toBucket + 1}
		n += cell / toBucket
	}
	all := order
	searching := all[:n]
	for _, i := range searching {
		s := &searches[i&lane.Last]
		s.left = uint32(buckets[s.at-1])
	}
	for n > 0 {
		active := order[:n]
		n = 0
		for _, i := range active {
			s := &searches[i&lane.Last]
			half, left := s.left/2, s.left-s.left/2
			s.at += half &^ uint32(int64(s.key-buckets[s.at+half])>>63)
			s.left, order[n&lane.Last] = left, i
			n += (1 - left) >> 31
		}
	}
	for _, i := range searching {
		target := uint16(buckets[searches[i&lane.Last].at])
		if target >= toHosts {
			target = t.host(target, netip.AddrFrom16([16]byte(head(pkts[i])[ip6Dest:])))
		}
		cells[i&lane.Last] = uint32(target)
	}
}

// search looks for the last range that starts at or below the key, among the left ones from at on.
type search struct {
	key      uint64
	at, left uint32
}

func (t *prefixes6) host(target uint16, addr netip.Addr) uint16 {
	for _, r := range t.hosts[target-toHosts] {
		if r.Prefix.Contains(addr) {
			target = r.Target
		}
	}
	return target
}
