package pass

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// canvas is a pattern that later constants may still join, unless their bits were used meanwhile.
type canvas struct {
	pattern *ir.Pattern
	used    []ir.Bits
}

// stores gathers the constants that a block writes to a header into one pattern. Where the block
// adds the header, that pattern replaces the zeros that it starts with.
func stores(u *ir.Unit) {
	for _, b := range u.Blocks() {
		open := map[*program.Header]*canvas{}
		for i, in := range b.Instrs {
			for _, arg := range in.Args {
				arg.Walk(func(e *ir.Expr) {
					if c := open[e.At.Header]; c != nil && e.Op == ir.Load {
						c.used = append(c.used, e.At)
					} else if e.Op != ir.Valid {
						delete(open, e.At.Header)
					}
				})
			}
			h := in.At.Header
			pattern, _ := in.Data.(*ir.Pattern)
			switch {
			case in.Kind == ir.Assign || in.Kind == ir.Invalidate && open[h] == nil:
			case h == nil || h.Type.Varbit != nil || in.Kind == ir.CopyHeader:
				clear(open)
			case pattern != nil:
				open[h] = &canvas{pattern: pattern}
			case in.Kind != ir.Store:
				delete(open, h)
			case in.Args[0].Op != ir.Const:
				if c := open[h]; c != nil {
					c.used = append(c.used, in.At)
				}
			case open[h].accepts(in.At):
				open[h].paint(in)
				b.Instrs[i] = nil
			default:
				size := (h.Type.Width + 7) / 8
				open[h] = &canvas{pattern: &ir.Pattern{Value: make([]byte, size), Mask: make([]byte, size)}}
				open[h].paint(in)
				b.Instrs[i] = &ir.Instr{Kind: ir.Fill, At: ir.Bits{Header: h}, Data: open[h].pattern, Section: in.Section, Source: in.Source}
			}
		}
		compact(b)
	}
}

func (c *canvas) accepts(at ir.Bits) bool {
	if c == nil || len(c.used) > maxPending {
		return false
	}
	for _, used := range c.used {
		if used.Overlaps(at) {
			return false
		}
	}
	return true
}

func (c *canvas) paint(store *ir.Instr) {
	off, width := uint64(store.At.Off), uint64(store.At.Width)
	limb.PutBits(c.pattern.Value, off, width, store.Args[0].K)
	limb.PutBits(c.pattern.Mask, off, width, ^uint64(0))
}
