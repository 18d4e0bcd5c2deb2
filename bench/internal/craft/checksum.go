package craft

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
)

// checksum is a field to be filled in once every other bit of the packet is settled.
type checksum struct {
	target    value
	over      []value // in the order that they are summed
	algorithm string
}

// makePlausible gives a header that is laid out like IPv4 or IPv6, and about to be extracted, the
// values of an ordinary packet. Entries and transitions may still ask for others.
func (w *walk) makePlausible(t *program.HeaderType) {
	has := func(offset, width int) bool {
		return slices.ContainsFunc(t.Fields, func(f *program.Field) bool { return f.Offset == offset && f.Width == width })
	}
	set := func(offset, width, n int) { w.suggest(w.peek(offset, width), uint64(n)) }
	left := len(w.data) - w.cursor/8
	switch {
	case t.Width == 160 && has(64, 8) && has(80, 16) && has(96, 32) && has(128, 32):
		set(0, 16, 0x4500)
		set(16, 16, left)
		set(48, 32, 0x4000<<16|64<<8|17)
		w.checksums = append(w.checksums, checksum{w.peek(80, 16), []value{w.peek(0, 80), w.peek(96, 64)}, "csum16"})
	case t.Width == 320 && has(56, 8) && has(64, 128) && has(192, 128):
		set(0, 12, 0x600)
		set(32, 32, (left-40)<<16|17<<8|64)
	}
}

// noteChecksums records what the program verifies, as the parser left it.
func (w *walk) noteChecksums() {
	for _, c := range w.Program.Checksums {
		if !c.Verify || c.Calculation == nil || !w.valid[c.Target.Header] {
			continue
		}
		sum := checksum{target: w.read(c.Target), algorithm: c.Calculation.Algorithm}
		for _, e := range c.Calculation.Inputs {
			switch {
			case e.Op == program.Const:
				sum.over = append(sum.over, constant(e.Int).resized(e.Width))
			case e.Op == program.Payload:
				sum.over = append(sum.over, span(w.cursor, max(0, 8*len(w.data)-w.cursor)))
			case e.Op == program.HeaderOf && w.valid[e.Header]:
				for _, f := range e.Header.Type.Fields {
					sum.over = append(sum.over, w.read(program.FieldRef{Header: e.Header, Field: f}))
				}
			case e.Op == program.FieldOf && w.valid[e.Field.Header]:
				sum.over = append(sum.over, w.read(e.Field))
			case e.Op == program.FieldOf && e.Field.Header.Metadata:
				sum.over = append(sum.over, w.read(e.Field).resized(e.Field.Field.Width))
			}
		}
		if c.Condition == nil || w.holds(c.Condition) {
			w.checksums = append(w.checksums, sum)
		}
	}
}

func (w *walk) fillChecksums() {
	for _, c := range w.checksums {
		width := 0
		for _, part := range c.over {
			width += len(part)
		}
		message := zeros(-width & 7)
		for _, part := range slices.Backward(c.over) {
			message = append(message, part...)
		}
		if w.hashes[c.algorithm] == nil {
			w.hashes[c.algorithm], _ = hash.New(c.algorithm) // the program has loaded, so it exists
		}
		w.suggest(c.target, w.hashes[c.algorithm].Sum(w.bytes(message)))
	}
}
