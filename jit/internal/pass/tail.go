package pass

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// maxTailTries keeps the pass linear. Each try gives up at least one more header.
const maxTailTries = 8

// tail has a deparser treat as payload the last headers that it emits, if the program only reads them.
// They are then still in the frame, in order, right before the payload. Most programs never change
// TCP, UDP or what lies in a tunnel.
func tail(u *ir.Unit) {
	blocks, changed := u.Blocks(), map[*program.Header]bool{}
	var deparsers []*program.Deparser
	for _, b := range blocks {
		for _, in := range b.Instrs {
			in.EachHeader(func(h *program.Header, changes bool) { changed[h] = changed[h] || changes && in.Kind != ir.Extract })
			if d, ok := in.Data.(*program.Deparser); ok && !slices.Contains(deparsers, d) {
				deparsers = append(deparsers, d)
			}
		}
	}
	for _, d := range deparsers {
		times := map[*program.Header]int{}
		for _, h := range d.Order {
			times[h]++
		}
		first := len(d.Order)
		for first > 0 && !changed[d.Order[first-1]] && times[d.Order[first-1]] == 1 {
			first--
		}
		for try := 0; try < maxTailTries && first < len(d.Order); try++ {
			rank := map[*program.Header]int{}
			for i, h := range d.Order[first:] {
				rank[h] = i + 1
			}
			unfit := firstUnfit(u, blocks, rank)
			if unfit == 0 {
				shorten(u, blocks, d, first, rank)
				break
			}
			first += unfit
		}
	}
}

// firstUnfit returns the rank of a header of the tail after which a parser may take anything but a
// later one, or 0 if there is none. Ranks count from 1.
func firstUnfit(u *ir.Unit, blocks []*ir.Block, rank map[*program.Header]int) int {
	reached := make([]int, u.BlockLimit()) // the highest rank that may have been extracted
	for changed := true; changed; {
		changed = false
		for _, b := range blocks {
			n := reached[b.ID]
			for _, in := range b.Instrs {
				switch in.Kind {
				case ir.Rewind, ir.Forget, ir.Deparse:
					n = 0
				case ir.Extract, ir.Skip:
					if n > 0 && rank[in.At.Header] <= n {
						return n
					}
					n = rank[in.At.Header]
				}
			}
			for _, next := range b.Next() {
				if n > reached[next.ID] {
					reached[next.ID], changed = n, true
				}
			}
		}
	}
	return 0
}

// shorten has each packet count the bytes of its tail, and d start the payload so much earlier.
func shorten(u *ir.Unit, blocks []*ir.Block, d *program.Deparser, first int, rank map[*program.Header]int) {
	short, bytes := *d, u.NewVar(d.Name+".tail", 24)
	short.Order = d.Order[:first]
	for _, b := range blocks {
		instrs := b.Instrs
		b.Instrs = nil
		for _, in := range instrs {
			b.Instrs = append(b.Instrs, in)
			if in.Data == d {
				in.Data, in.Args[0] = &short, ir.Binary(ir.Sub, in.Args[0], ir.NewRead(bytes))
			}
			value := zero
			if in.Kind == ir.Extract && rank[in.At.Header] > 0 {
				size := ir.BinaryK(ir.Add, in.Args[1], uint64(in.At.Header.Type.Width+7)/8)
				value = ir.Binary(ir.Add, ir.NewRead(bytes), size) // no packet is long enough to need a mask
			} else if in.Kind != ir.Rewind && in.Kind != ir.Forget && in.Kind != ir.Deparse {
				continue
			}
			b.Instrs = append(b.Instrs, assignment(in, bytes, value))
		}
	}
}
