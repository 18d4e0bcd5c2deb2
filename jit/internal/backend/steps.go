package backend

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// Step does an instruction for some packets, which are never none, in their order.
type Step = func(lane.Mask)

type columns = []*lane.Column

var binders = map[ir.Kind]func(r *Runtime, in *ir.Instr, args, outs columns) Step{
	ir.Wide: (*Runtime).wide, ir.Hash: (*Runtime).hash, ir.InSet: (*Runtime).inSet, ir.Random: (*Runtime).draw,
	ir.Lookup: (*Runtime).lookup, ir.Resolve: (*Runtime).resolve, ir.Account: (*Runtime).directMeter, ir.Meter: (*Runtime).meter,
	ir.Digest: (*Runtime).digest, ir.Log: (*Runtime).log, ir.Note: (*Runtime).note,
	ir.Func: (*Runtime).function, ir.Exit: (*Runtime).hook, ir.Fork: (*Runtime).hook,
}

// Operands returns the values that an instruction's Step needs.
func Operands(in *ir.Instr) []*ir.Expr {
	if m, ok := in.Data.(*ir.Message); ok && hasFixedShape(m) {
		words, _ := MessageWords(m, in.Args, 64)
		return words
	}
	return in.Args
}

// Bind returns an instruction's Step, which finds its Operands in args and leaves its Outs in outs.
// Of an Account it does only the meter.
func (r *Runtime) Bind(in *ir.Instr, args, outs []*lane.Column) Step {
	bind := binders[in.Kind]
	if bind == nil {
		panic("backend: no step for " + in.String())
	}
	return bind(r, in, args, outs)
}

// hook has a list of its own, as function has, because the code that it calls may ask for another.
func (r *Runtime) hook(in *ir.Instr, args, _ columns) Step {
	hook, host, buffer := in.Data.(ir.Hook), r.Host, new(lane.Buffer)
	return func(m lane.Mask) { hook(host, m, lane.Expand(m, buffer), args) }
}

func (r *Runtime) function(in *ir.Instr, args, outs columns) Step {
	call, buffer := in.Data.(*ir.Function).Bind(args, outs), new(lane.Buffer)
	return func(m lane.Mask) { call(m, lane.Expand(m, buffer)) }
}

func (r *Runtime) lookup(in *ir.Instr, keys, outs columns) Step {
	reader, records := r.Reader(in), outs[0]
	return func(m lane.Mask) { reader.Lookup(keys, r.List(m), records) }
}

func (r *Runtime) resolve(in *ir.Instr, args, outs columns) Step {
	reader, records, members := r.Reader(in), args[0], outs[0]
	var hashes *lane.Column
	if len(args) > 1 {
		hashes = args[1]
	}
	return func(m lane.Mask) { reader.Resolve(r.List(m), records, hashes, members) }
}

func (r *Runtime) directMeter(in *ir.Instr, args, outs columns) Step {
	reader := r.Reader(in)
	return func(m lane.Mask) { reader.Meter(r.List(m), args[0], args[1], r.Time(), outs[0]) }
}

func (r *Runtime) meter(in *ir.Instr, args, outs columns) Step {
	meter := r.Instance.Meters[in.Data.(*program.Meter).Index]
	return func(m lane.Mask) { meter.Execute(r.List(m), args[0], args[1], r.Time(), outs[0]) }
}

func (r *Runtime) draw(_ *ir.Instr, args, outs columns) Step {
	least, most, out := args[0], args[1], outs[0]
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			if choices := most[i] - least[i] + 1; choices == 0 {
				out[i] = r.random.Uint64()
			} else {
				out[i] = least[i] + r.random.Uint64N(choices)
			}
		}
	}
}

func (r *Runtime) inSet(in *ir.Instr, key, outs columns) Step {
	how := in.Data.(*ir.Membership)
	set, found := r.Instance.ValueSets[how.Set.Index], outs[0]
	return func(m lane.Mask) {
		values := set.Values()
		for _, i := range r.List(m) {
			i &= lane.Last
			var member uint64
			for rest := values; len(rest) >= len(key); rest = rest[len(key):] {
				var differ uint64
				for k, mask := range how.Mask {
					differ |= (key[k][i] ^ rest[k]) & mask
				}
				if differ == 0 {
					member = 1
				}
			}
			found[i] = member
		}
	}
}

// gather copies one packet's words out of their columns.
func gather(words []uint64, from columns, i uint8) {
	for k, c := range from {
		words[k] = c[i&lane.Last]
	}
}

func (r *Runtime) wide(in *ir.Instr, args, outs columns) Step {
	words, result, other := make([]uint64, len(args)), make([]uint64, len(outs)), make([]uint64, len(outs))
	apply := map[ir.Op]func(z, x, y []uint64){
		ir.Add: limb.Add, ir.Sub: limb.Sub, ir.Mul: limb.Mul, ir.Shl: limb.Shl, ir.Sar: limb.Sar,
		ir.Div: func(z, x, y []uint64) { limb.Divide(z, other, x, y) },
		ir.Mod: func(z, x, y []uint64) { limb.Divide(other, z, x, y) },
	}[in.Data.(ir.Op)]
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			gather(words, args, i)
			apply(result, words[:len(result)], words[len(result):])
			for k, out := range outs {
				out[i&lane.Last] = result[k]
			}
		}
	}
}
