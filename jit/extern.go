package jit

import (
	"strings"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/lower"
)

const howToAdd = "docs/extending.md says how to write one"

// Extern is an extern type, an extern function or a primitive. Those that mean the same on all of
// bmv2's targets are built in: assignments, headers, stacks, counters, meters, registers and hashes.
type Extern struct {
	Name string
	// Bind builds the steps for one call in the program. An error refuses the program.
	Bind func(b *Builder, c *Call) error
}

// AddExterns makes externs known. One replaces an earlier one of the same name.
func (b *Builder) AddExterns(externs ...Extern) {
	for _, e := range externs {
		b.externs[e.Name] = e
	}
}

// resolve returns the extern that a primitive calls. A method is written _Type_method(instance, ...).
func (b *Builder) resolve(p *program.Primitive) (Extern, *Call) {
	c, name := &Call{b: b, name: p.Name, args: p.Args}, p.Name
	if len(p.Args) > 0 && p.Args[0].Op == program.ExternOf {
		instance := p.Args[0].Extern
		if method, ok := strings.CutPrefix(p.Name, "_"+instance.Type+"_"); ok {
			c.Method, c.instance, c.args, name = method, instance, p.Args[1:], instance.Type
		}
	}
	e, ok := b.externs[name]
	if !ok || e.Bind == nil {
		panic(lower.Fault{Err: p.Place.Errorf("unknown extern %q; %s", name, howToAdd)})
	}
	return e, c
}

func (b *Builder) bind(p *program.Primitive) {
	e, c := b.resolve(p)
	if err := e.Bind(b, c); err != nil {
		b.l.Failf("%s: %w", p.Name, err)
	}
}

// checkExterns refuses an unknown extern even where no packet would reach it, as bmv2 does.
func (b *Builder) checkExterns() {
	for _, e := range b.l.Program.Externs {
		if _, ok := b.externs[e.Type]; !ok {
			panic(lower.Fault{Err: e.Place.Errorf("%s is of the unknown extern type %q; %s", e.Name, e.Type, howToAdd)})
		}
	}
	lower.EachPrimitive(b.l.Program, func(p *program.Primitive) {
		if !lower.IsBuiltin(p.Name) {
			b.resolve(p)
		}
	})
}

// Func is Go code on the packet path. It must not block, and should not allocate.
// Set one of Batch and Packet.
type Func struct {
	In  []Value // it is given the low 64 bits of each; [Value.Bits] cuts up a wider one
	Out []Field // it must give each a word, for every packet

	Batch  func(lanes Lanes, in, out []*Column)
	Packet func(in, out []uint64)

	// Shares names the state that the code keeps from packet to packet, if any. All code that shares
	// one name runs under a lock, and sees packets in arrival order, as registers do. Code that
	// shares nothing runs on several workers at once.
	Shares string
}

// Do runs a function at this step.
func (b *Builder) Do(f Func) {
	if (f.Batch == nil) == (f.Packet == nil) {
		b.l.Failf("a Func needs exactly one of Batch and Packet")
	}
	results := b.l.Call(&ir.Function{Bind: f.bind, Shares: f.Shares}, nums(f.In), len(f.Out))
	for i, n := range results {
		b.Set(f.Out[i], valueOf(n))
	}
}

func (f Func) bind(in, out []*Column) func(lane.Mask, lane.List) {
	if f.Batch != nil {
		return func(m lane.Mask, l lane.List) { f.Batch(Lanes{m, l}, in, out) }
	}
	args, results := make([]uint64, len(in)), make([]uint64, len(out))
	return func(_ lane.Mask, l lane.List) {
		for _, i := range l {
			for k, c := range in {
				args[k] = c[i]
			}
			clear(results)
			f.Packet(args, results)
			for k, c := range out {
				c[i] = results[k]
			}
		}
	}
}
