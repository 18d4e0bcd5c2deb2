package craft

import (
	"encoding/binary"
	"slices"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
)

// maxStates ends the walk of a parser that loops.
const maxStates = 256

// parse takes a random way through the first parser, and reports whether it met no error.
func (w *walk) parse() bool {
	if len(w.Program.Parsers) == 0 {
		return true
	}
	state := w.Program.Parsers[0].Start
	for range maxStates {
		if state == nil {
			return true
		}
		for _, op := range state.Ops {
			if !w.perform(op) {
				return false
			}
		}
		state = w.transition(state)
	}
	return false
}

func (w *walk) perform(op *program.ParserOp) bool {
	switch op.Kind {
	case program.Extract:
		return w.extract(op.Args)
	case program.Set:
		w.assign(op.Args[0], op.Args[1])
	case program.Verify:
		return w.holds(op.Args[0])
	case program.Advance:
		bits, ok := w.length(op.Args[0], packet.SmallMax)
		w.peek(0, bits)
		w.cursor += bits
		return ok
	case program.Call:
		w.run([]*program.Primitive{op.Primitive})
	}
	return true
}

// length returns a number of bits to consume, if it is whole bytes and at most limit of them. The
// fields that it comes from are made small first, since random lengths hardly ever fit.
func (w *walk) length(e *program.Expr, limit int) (int, bool) {
	for try := range 8 {
		if bits := w.bounded(e, 8*limit+1); bits%8 == 0 && (bits/8 <= w.Size || try > 0) {
			w.eachInput(e, func(v value) { w.force(v, pattern{want: w.bytes(v)}) })
			return bits, true
		}
		w.eachInput(e, func(v value) { w.suggest(v, w.rng.Uint64N(16)) })
	}
	return 0, false
}

func (w *walk) eachInput(e *program.Expr, visit func(value)) {
	if slices.Contains([]program.Op{program.FieldOf, program.Access, program.Local, program.Lookahead}, e.Op) {
		visit(w.eval(e))
		return
	}
	for _, arg := range e.Args {
		w.eachInput(arg, visit)
	}
}

func (w *walk) extract(args []*program.Expr) bool {
	h := w.headerOf(args[0])
	if h == nil {
		return false
	}
	w.peek(0, h.Type.Width)
	w.makePlausible(h.Type)
	w.valid[h], w.locals = true, nil
	for _, f := range h.Type.Fields {
		width, ok := f.Width, true
		if f == h.Type.Varbit && len(args) > 1 {
			width, ok = w.length(args[1], h.Type.MaxVarbit)
		} else if f == h.Type.Varbit && h.Type.Length != nil {
			width, ok = w.length(h.Type.Length, h.Type.MaxVarbit)
		}
		if !ok {
			return false
		}
		v := w.peek(0, width)
		w.fields[program.FieldRef{Header: h, Field: f}], w.locals = v, append(w.locals, v)
		w.cursor += width
	}
	for e := args[0]; ; e = e.Args[0] {
		if e.Op == program.NextOf {
			w.next[e.Stack]++
		}
		if e.Op != program.Member {
			return true
		}
	}
}

// transition picks a case that the key can still take. It shuns a default that only accepts.
func (w *walk) transition(s *program.State) *program.State {
	if len(s.Cases) == 0 || w.strays() || s.Default != nil && w.rng.IntN(len(s.Cases)+1) == 0 {
		if !slices.ContainsFunc(s.Key, func(e *program.Expr) bool { return !slices.ContainsFunc(w.eval(e), w.isFree) }) {
			return w.follow(s)
		}
	}
	for _, i := range w.rng.Perm(len(s.Cases)) {
		key, patterns := w.caseOf(s, s.Cases[i])
		if len(patterns) > 0 {
			if p := randomOf(w.rng, patterns); w.allows(key, p) {
				w.force(key, p)
				break
			}
		}
	}
	return w.follow(s)
}

// follow fixes the key as it is now, and returns the state that it leads to.
func (w *walk) follow(s *program.State) *program.State {
	for _, c := range s.Cases {
		key, patterns := w.caseOf(s, c)
		now := constant(w.number(key))
		if i := slices.IndexFunc(patterns, func(p pattern) bool { return w.allows(now, p) }); i >= 0 {
			w.force(key, patterns[i])
			return c.Next
		}
	}
	for _, part := range s.Key {
		// The port stays free for the tables: nearly any port takes the default.
		if v := w.eval(part); v.at(0) >= portBits {
			w.force(v, pattern{want: w.bytes(v)})
		}
	}
	return s.Default
}

// caseOf returns the key as a case sees it, and what matches the case.
func (w *walk) caseOf(s *program.State, c *program.Case) (key value, patterns []pattern) {
	for _, part := range slices.Backward(s.Key) {
		key = append(key, w.eval(part).resized(part.Width)...)
		if c.Set == nil {
			key = key.resized((len(key) + 7) &^ 7)
		}
	}
	if c.Set == nil {
		p := pattern{want: c.Value.Bytes()}
		if c.Mask != nil {
			p.mask = append([]byte{0}, c.Mask.Bytes()...)
		}
		return key, []pattern{p}
	}
	for words := range slices.Chunk(w.ValueSets[c.Set.Index].Values(), max(1, (c.Set.Width+63)/64)) {
		var p pattern
		for _, word := range slices.Backward(words) {
			p.want = binary.BigEndian.AppendUint64(p.want, word)
		}
		patterns = append(patterns, p)
	}
	return key, patterns
}
