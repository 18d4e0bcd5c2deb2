// Command vss is bmx with one more architecture: the Very Simple Switch of the P4-16 specification.
//
// p4c writes no bmv2 JSON for this architecture, so router.json is written as JSON. A program names its
// blocks "parser", "pipe" and "deparser", and has the metadata inCtrl.inputPort, outCtrl.outputPort
// and scalars.parseError.
package main

import (
	"fmt"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

func main() { cmd.Main(cmd.WithArchitecture(vss{})) }

const (
	realPorts       = 8
	recirculatePort = 0xd
	cpuPort         = 0xe
	dropPort        = 0xf
)

type vss struct{}

func (vss) Name() string { return "vss" }

func (vss) Recognizes(p jit.Program) bool {
	return p.HasField("inCtrl.inputPort") && p.HasField("outCtrl.outputPort")
}

func (vss) Build(b *engine.Builder) error {
	input, output := b.Field("inCtrl.inputPort"), b.Field("outCtrl.outputPort")
	if input.Value().Width() != 4 || output.Value().Width() != 4 {
		return fmt.Errorf("the ports of the Very Simple Switch have 4 bits, not %d and %d", input.Value().Width(), output.Value().Width())
	}
	sums := checksums{}
	b.AddExterns(jit.Extern{Name: "Checksum16", Bind: sums.bind})

	is := func(port jit.Value, number uint64) jit.Value { return port.Eq(b.Const(number)) }
	isReal := func(port jit.Value) jit.Value { return port.Lt(b.Const(realPorts)) }
	again := b.NewStage("recirculated")

	pipeline := func(from jit.Value) {
		b.Set(input, from)
		b.Parse("parser")
		b.Set(b.Field("scalars.parseError"), b.ParserError())
		b.Apply("pipe")

		to := b.Let(output.Value())
		b.If(is(to, dropPort), func() { b.Drop("ingress") })
		b.If(is(to, cpuPort), func() {
			b.Rewind() // the control plane gets the packet as it arrived
			b.Unicast(to, b.Const(0))
		})
		b.Deparse("deparser")
		b.If(isReal(to), func() { b.Unicast(to, b.Const(0)) })
		b.If(is(to, recirculatePort), func() {
			b.ClearMetadata()
			b.ClearStacks()
			for _, sum := range sums {
				b.Set(sum, b.Const(0))
			}
			b.Loop(again)
		})
		b.Drop("illegal_port")
	}

	b.Ingress(func() {
		from := b.InPort()
		b.If(isReal(from).Or(is(from, cpuPort)).Not(), func() { b.Drop("illegal_port") })
		pipeline(from)
	})
	b.Define(again, func() { pipeline(b.Const(recirculatePort)) })
	return nil
}

// checksums holds the sum of each Checksum16. It is a field, so each packet has its own.
type checksums map[string]jit.Field

func (sums checksums) bind(b *jit.Builder, c *jit.Call) error {
	sum, known := sums[c.Instance()]
	if !known {
		sum = b.NewField(c.Instance(), 16)
		sums[c.Instance()] = sum
	}
	inverse := func(v jit.Value) jit.Value { return v.Xor(b.Const(0xffff)) }
	add := func(v jit.Value) { // in ones' complement, the carry comes round
		total := b.Let(sum.Value().Add(v))
		b.Set(sum, total.Bits(0, 16).Add(total.Bits(16, 1)))
	}
	switch c.Method {
	case "clear":
		b.Set(sum, b.Const(0))
	case "update": // csum16 gives the inverse of the data's sum
		add(inverse(b.Hash("csum16", c.Values(0)...)))
	case "remove":
		add(b.Hash("csum16", c.Values(0)...))
	case "get":
		b.Set(c.Field(0), inverse(sum.Value()))
	default:
		return fmt.Errorf("a Checksum16 has no method %q", c.Method)
	}
	return nil
}
