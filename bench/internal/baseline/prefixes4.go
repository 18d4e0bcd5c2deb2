package baseline

import (
	"cmp"
	"slices"
)

// prefixes4 is a trie that takes 16 bits, 8 and 8. Every address has a block of the second level, so that
// step needs no branch, and equal blocks are shared.
type prefixes4 struct {
	root   [1 << 16]uint16
	middle *[1 << 16][256]uint16
	blocks [][256]uint16
}

// inBlock marks a cell of the second level that leads to the third.
const inBlock = 1 << 15

func (t *prefixes4) init(routes []Route) {
	t.middle = (*[1 << 16][256]uint16)(onHugePages[[256]uint16](1 << 16))
	flat := make([]uint16, 1<<24)
	for _, route := range shortestFirst(routes) {
		addr, length := be.Uint32(route.Prefix.Addr().AsSlice()), route.Prefix.Bits()
		if length <= 24 {
			fill(flat[addr>>8:][:1<<(24-length)], route.Target)
			continue
		}
		at := &flat[addr>>8]
		if *at < inBlock {
			t.blocks = append(t.blocks, [256]uint16{})
			fill(t.blocks[len(t.blocks)-1][:], *at)
			*at = inBlock + uint16(len(t.blocks)-1)
		}
		fill(t.blocks[*at-inBlock][uint8(addr):][:1<<(32-length)], route.Target)
	}
	shared := map[[256]uint16]uint16{}
	for i := range t.root {
		block := [256]uint16(flat[i<<8:])
		at, ok := shared[block]
		if !ok {
			at = uint16(len(shared))
			shared[block], t.middle[at] = at, block
		}
		t.root[i] = at
	}
}

// find returns the target of the longest prefix, or 0.
func (t *prefixes4) find(addr uint32) uint16 {
	target := t.middle[t.root[addr>>16]][uint8(addr>>8)]
	if target >= inBlock {
		return t.blocks[target-inBlock][uint8(addr)]
	}
	return target
}

func shortestFirst(routes []Route) []Route {
	routes = slices.Clone(routes)
	slices.SortFunc(routes, func(a, b Route) int { return cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()) })
	return routes
}

func fill[T any](s []T, v T) {
	for i := range s {
		s[i] = v
	}
}
