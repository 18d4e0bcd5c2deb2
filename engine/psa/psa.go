// Package psa is the Portable Switch Architecture, as bmv2's psa_switch runs it: a parser, a control
// and a deparser on each side of the queues. It uses only the public API of engine and jit.
package psa

import (
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

// RecirculatePort is PSA_PORT_RECIRCULATE: what leaves by it starts again in the ingress parser.
const RecirculatePort = 0xfffffffa

// The values of PSA_PacketPath_t.
const (
	normal = iota
	normalUnicast
	normalMulticast
	cloneI2E
	cloneE2E
	resubmit
	recirculate
)

// The metadata, as p4c names it.
const (
	ingressParserIn  = "psa_ingress_parser_input_metadata."
	ingressIn        = "psa_ingress_input_metadata."
	ingressOut       = "psa_ingress_output_metadata."
	egressParserIn   = "psa_egress_parser_input_metadata."
	egressIn         = "psa_egress_input_metadata."
	egressOut        = "psa_egress_output_metadata."
	egressDeparserIn = "psa_egress_deparser_input_metadata."
)

type architecture struct{ externs []jit.Extern }

// New returns the architecture, with any externs beyond PSA's own.
func New(externs ...jit.Extern) engine.Architecture { return architecture{externs} }

func (architecture) Name() string { return "psa" }

func (architecture) Recognizes(p jit.Program) bool {
	return p.HasField(ingressOut+"drop") || p.HasParser("ingress_parser") && p.HasParser("egress_parser")
}

// builder is one compilation.
type builder struct {
	*engine.Builder
	again jit.Stage // ingress, for a packet that is resubmitted or recirculated
	sums  []checksum
}

func (a architecture) Build(eb *engine.Builder) error {
	b := &builder{Builder: eb, again: eb.NewStage("ingress again")}
	b.AddExterns(b.externs()...)
	b.AddExterns(a.externs...)
	b.VirtualPort(RecirculatePort)
	ingressClone := b.cloneStage("ingress clone", ingressOut, cloneI2E)
	egressClone := b.cloneStage("egress clone", egressOut, cloneE2E)
	b.Ingress(func() {
		b.set(ingressParserIn+"ingress_port", b.InPort())
		b.set(ingressParserIn+"packet_path", b.Const(normal))
		b.ingress(ingressClone)
	})
	b.Define(b.again, func() { b.ingress(ingressClone) })
	b.Egress(func() { b.egress(egressClone) })
	return nil
}

func (b *builder) get(field string) jit.Value    { return b.Field(field).Value() }
func (b *builder) set(field string, v jit.Value) { b.Set(b.Field(field), v) }

func (b *builder) zero(metadata string, fields ...string) {
	for _, field := range fields {
		b.set(metadata+field, b.Const(0))
	}
}

// run builds a parser, a control or a deparser. Its checksums start afresh each time it runs.
func (b *builder) run(block func(name string), name string) {
	block(name)
	for _, c := range b.sums {
		b.Set(c.sum, b.Const(0))
	}
}

func (b *builder) ingress(clone jit.Stage) {
	b.set(ingressIn+"ingress_timestamp", b.Now())
	b.run(b.Parse, "ingress_parser")
	b.set(ingressIn+"ingress_port", b.get(ingressParserIn+"ingress_port"))
	b.set(ingressIn+"packet_path", b.get(ingressParserIn+"packet_path"))
	b.set(ingressIn+"parser_error", b.ParserError())
	b.zero(ingressOut, "class_of_service", "clone", "resubmit", "multicast_group")
	b.set(ingressOut+"drop", b.Const(1))
	b.run(b.Apply, "ingress")

	b.If(b.get(ingressOut+"clone"), func() { b.Clone(b.get(ingressOut+"clone_session_id"), clone) })
	b.If(b.get(ingressOut+"drop"), func() { b.Drop("ingress") })
	b.If(b.get(ingressOut+"resubmit"), func() {
		b.startOver(ingressParserIn, resubmit) // psa_switch forgets the ingress port too
		b.Loop(b.again)
	})
	b.run(b.Deparse, "ingress_deparser")

	class, group := b.get(ingressOut+"class_of_service"), b.get(ingressOut+"multicast_group")
	highest := b.Const(uint64(b.PriorityQueues() - 1))
	queue := class.Lt(highest).Choose(class, highest)
	b.set(egressIn+"class_of_service", class)
	b.If(group, func() {
		b.set(egressParserIn+"packet_path", b.Const(normalMulticast))
		b.Multicast(group, queue)
	})
	b.set(egressParserIn+"packet_path", b.Const(normalUnicast))
	b.Unicast(b.get(ingressOut+"egress_port"), queue)
}

// egress parses the packet anew. As in psa_switch it keeps the metadata of ingress, and the stacks'
// next indexes.
func (b *builder) egress(clone jit.Stage) {
	b.set(egressParserIn+"egress_port", b.OutPort())
	b.set(egressIn+"instance", b.ReplicaID())
	b.set(egressIn+"egress_timestamp", b.Now())
	b.run(b.Parse, "egress_parser")
	b.set(egressIn+"egress_port", b.get(egressParserIn+"egress_port"))
	b.set(egressIn+"packet_path", b.get(egressParserIn+"packet_path"))
	b.set(egressIn+"parser_error", b.ParserError())
	b.zero(egressOut, "clone", "drop")
	b.run(b.Apply, "egress")
	b.set(egressDeparserIn+"egress_port", b.get(egressParserIn+"egress_port"))
	b.run(b.Deparse, "egress_deparser")

	b.If(b.get(egressOut+"clone"), func() { b.Clone(b.get(egressOut+"clone_session_id"), clone) })
	b.If(b.get(egressOut+"drop"), func() { b.Drop("egress") })
	b.If(b.OutPort().Eq(b.Const(RecirculatePort)), func() {
		b.startOver(ingressParserIn, recirculate)
		b.set(ingressParserIn+"ingress_port", b.Const(RecirculatePort))
		b.Loop(b.again)
	})
	b.Truncate()
	b.Send()
}

// cloneStage is where the copy starts that a control asks for in its output metadata.
func (b *builder) cloneStage(name, output string, path uint64) jit.Stage {
	stage := b.NewStage(name)
	b.Define(stage, func() {
		session := b.Let(b.get(output + "clone_session_id"))
		b.startOver(egressParserIn, path)
		b.ClearTruncation()
		b.Mirror(session, b.Const(0))
	})
	return stage
}

// startOver leaves a packet with only its bytes, as last received or deparsed, and the path that the
// next parser is told.
func (b *builder) startOver(parserInput string, path uint64) {
	b.Rewind()
	b.ClearStacks()
	b.ClearMetadata()
	b.set(parserInput+"packet_path", b.Const(path))
}
