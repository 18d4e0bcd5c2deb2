// Command ebpf is bmx with one more architecture: p4c's eBPF filter, a parser and a control that
// accepts or rejects. It sits in a cable: what is accepted passes unchanged between ports 0 and 1,
// 2 and 3, and so on.
//
// p4c writes no bmv2 JSON for this architecture, so filter.json is written as JSON. A program names
// its blocks "parser" and "filter", and gives its verdict in the metadata filter.accept.
package main

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

func main() { cmd.Main(cmd.WithArchitecture(filter{})) }

type filter struct{}

func (filter) Name() string { return "ebpf_filter" }

func (filter) Recognizes(p jit.Program) bool { return p.HasField("filter.accept") }

func (filter) Build(b *engine.Builder) error {
	if b.Program().HasDeparser("deparser") {
		return errors.New("a filter cannot change packets; remove the deparser")
	}
	b.AddExterns(jit.Extern{Name: "CounterArray", Bind: counterArray})
	b.ReadInvalidAs(b.Const(0))
	b.Ingress(func() {
		b.Parse("parser")
		b.If(b.ParserError().Eq(b.Const(noError)).Not(), func() { b.Drop("parser") })
		b.Apply("filter")
		b.If(b.Field("filter.accept").Value().Not(), func() { b.Drop("ingress") })
		b.Rewind()
		b.Unicast(b.InPort().Xor(b.Const(1)), b.Const(0))
	})
	return nil
}

// noError is the code of NoError, which is the first of the errors in core.p4.
const noError = 0

// counterArray keeps its values in the program's counter array of the instance's name, so that
// counter_read shows them: the value is what it calls bytes, and the calls are its packets.
func counterArray(b *jit.Builder, c *jit.Call) error {
	switch c.Method {
	case "increment":
		c.Want(1)
		b.Set(b.CountedLength(), b.Const(1))
	case "add":
		c.Want(2)
		b.Set(b.CountedLength(), c.Value(1))
	default:
		return fmt.Errorf("a CounterArray has no method %q", c.Method)
	}
	b.Count(c.Instance(), c.Value(0))
	b.Set(b.CountedLength(), b.Length())
	return nil
}
