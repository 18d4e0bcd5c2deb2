package craft

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
)

// walk takes one packet through the program while it decides what the packet holds. It is only
// roughly an interpreter: it knows no extern, and the real switch has the last word on each packet.
type walk struct {
	*maker
	input
	// loose walks also accept early, miss tables and take unlikely branches.
	loose bool

	fields map[program.FieldRef]value
	valid  map[*program.Header]bool
	next   map[*program.Stack]int
	locals []value

	cursor    int // bits of the input that have been parsed
	checksums []checksum
	hits      int
}

func (m *maker) newWalk(loose bool) *walk {
	w := &walk{
		maker: m, loose: loose, cursor: portBits,
		fields: map[program.FieldRef]value{}, valid: map[*program.Header]bool{}, next: map[*program.Stack]int{},
	}
	w.grow(portBytes + m.Size)
	port := span(0, portBits)
	w.suggest(port, uint64(m.Port))
	if m.OnlyPort {
		w.force(port, pattern{want: w.bytes(port)})
	}
	for _, f := range m.ingressPorts {
		w.write(f, port)
	}
	for _, f := range m.parserErrors {
		w.write(f, small(int(m.Program.Errors["NoError"])))
	}
	return w
}

// intrinsic returns the fields with that name in the metadata of v1model or PSA.
func intrinsic(p *program.Model, name string) (fields []program.FieldRef) {
	for _, h := range p.Headers {
		if f, ok := p.Field(h.Name + "." + name); ok && (h.Name == "standard_metadata" || strings.HasPrefix(h.Name, "psa_")) {
			fields = append(fields, f)
		}
	}
	return fields
}

func (w *walk) strays() bool { return w.loose && w.rng.IntN(4) == 0 }

func (w *walk) grow(bytes int) {
	if more := bytes - len(w.data); more > 0 {
		for w.data = slices.Grow(w.data, more+8); len(w.data) < bytes; {
			w.data = binary.LittleEndian.AppendUint64(w.data, w.rng.Uint64())
		}
		w.data, w.fixed = w.data[:bytes], append(w.fixed, make([]byte, more)...)
	}
}

// peek returns bits that the parser has not yet consumed, and lengthens the packet to hold them.
func (w *walk) peek(offset, width int) value {
	end := w.cursor + offset + width
	if end > portBits+8*packet.MaxLen {
		return zeros(width)
	}
	w.grow((end+7)/8 + len(w.Tail))
	return span(w.cursor+offset, width)
}

func (w *walk) read(f program.FieldRef) value {
	if f.Field == program.Valid {
		return truth(w.valid[f.Header] || f.Header.Metadata)
	}
	return w.fields[f]
}

func (w *walk) write(f program.FieldRef, v value) {
	if f.Field == program.Valid {
		w.valid[f.Header] = w.isSet(v.at(0))
		return
	}
	w.fields[f] = v.resized(f.Field.Width)
}

// run follows the primitives that move values or headers, and reports whether one was exit.
func (w *walk) run(primitives []*program.Primitive) (exited bool) {
	for at, steps := 0, 0; at < len(primitives) && steps < 4*len(primitives); at, steps = at+1, steps+1 {
		switch args := primitives[at].Args; primitives[at].Name {
		case "assign", "modify_field":
			w.assign(args[0], args[1])
		case "add_header", "remove_header":
			w.valid[w.headerOf(args[0])] = primitives[at].Name == "add_header"
		case "assign_header", "copy_header":
			w.copyHeader(w.headerOf(args[0]), w.headerOf(args[1]))
		case "_jump":
			at = w.bounded(args[0], len(primitives)) - 1
		case "_jump_if_zero":
			if !w.holds(args[0]) {
				at = w.bounded(args[1], len(primitives)) - 1
			}
		case "exit":
			return true
		}
	}
	return false
}

func (w *walk) assign(to, from *program.Expr) {
	if f, ok := w.fieldOf(to); ok {
		w.write(f, w.eval(from))
	}
}

func (w *walk) copyHeader(to, from *program.Header) {
	if to == nil || from == nil {
		return
	}
	w.valid[to] = w.valid[from]
	for _, f := range from.Type.Fields {
		w.fields[program.FieldRef{Header: to, Field: f}] = w.fields[program.FieldRef{Header: from, Field: f}]
	}
}

// apply walks every control, in the order of the program.
func (w *walk) apply() {
	for _, control := range w.Program.Controls {
		for node := control.Start; node != nil; {
			node = w.step(node)
		}
		if spec, ok := w.Program.Field("standard_metadata.egress_spec"); ok {
			for _, f := range w.egressPorts {
				w.write(f, w.read(spec))
			}
		}
	}
}

func (w *walk) step(node program.Node) program.Node {
	switch n := node.(type) {
	case *program.Conditional:
		if w.holds(n.Condition) {
			return n.True
		}
		return n.False
	case *program.ActionCall:
		if !w.run(n.Action.Primitives) {
			return n.Next
		}
	case *program.Table:
		action, hit := w.lookup(n)
		i := slices.IndexFunc(n.Actions, func(a *program.Action) bool { return action != nil && a.Name == action.Name })
		switch {
		case action != nil && w.run(action.Primitives):
		case n.ByHit && hit:
			return n.Hit
		case n.ByHit || i < 0:
			return n.Miss
		default:
			return n.Next[i]
		}
	}
	return nil
}

func randomOf[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }
