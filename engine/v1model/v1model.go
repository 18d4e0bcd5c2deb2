// Package v1model is the architecture of bmv2's simple_switch: a parser, ingress, the queues, egress
// and a deparser, with clones, digests, resubmission, multicast and recirculation between them.
// It uses only the public API of engine and jit.
package v1model

import (
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

// Config holds the choices that simple_switch leaves to its user.
type Config struct {
	DropPort     *uint32 // the egress_spec that drops a packet; nil means 511
	DropPortZero bool    // an egress_spec of 0 at the end of ingress drops too, as in older bmv2
	Externs      []jit.Extern
}

// The values of instance_type.
const (
	normal       = 0
	ingressClone = 1
	egressClone  = 2
	recirculated = 4
	replicated   = 5
	resubmitted  = 6
)

type architecture Config

// New returns the architecture.
func New(c Config) engine.Architecture {
	if c.DropPort == nil {
		c.DropPort = new(uint32(511))
	}
	return architecture(c)
}

func (architecture) Name() string { return "v1model" }

func (architecture) Recognizes(p jit.Program) bool {
	return p.HasField("standard_metadata.egress_spec") || p.HasParser("parser") && p.HasControl("ingress")
}

// builder is one compilation.
type builder struct {
	*engine.Builder
	config   architecture
	dropPort jit.Value
	metadata

	// What the program has asked to happen at the end of its control.
	clone, resubmit, recirculate request
	session, digest              jit.Field

	arrivalPort, arrivalLength jit.Field // of this pass through ingress
	again                      jit.Stage
}

func (a architecture) Build(eb *engine.Builder) error {
	b := &builder{
		Builder: eb, config: a, dropPort: eb.Const(uint64(*a.DropPort)), metadata: findMetadata(eb),
		clone: newRequest(eb, "clone"), resubmit: newRequest(eb, "resubmit"), recirculate: newRequest(eb, "recirculate"),
		session: eb.NewField("session", 16), digest: eb.NewField("digest", 16),
		arrivalPort: eb.NewField("arrival_port", 32), arrivalLength: eb.NewField("arrival_length", 32),
		again: eb.NewStage("ingress again"),
	}
	b.DropPort(*a.DropPort)
	if a.DropPortZero {
		b.DropPort(0)
	}
	b.AddExterns(b.primitives()...)
	b.AddExterns(a.Externs...)
	b.Ingress(func() {
		b.Set(b.arrivalPort, b.InPort())
		b.Set(b.ingressPort, b.InPort())
		b.Set(b.ingressTime, b.Now())
		b.ingress()
	})
	b.Egress(b.egress)
	if b.resubmit.used || b.recirculate.used {
		b.Define(b.again, b.ingress)
	}
	return nil
}

func (b *builder) ingress() {
	b.Set(b.packetLength, b.Length())
	b.Set(b.arrivalLength, b.NominalLength().Value())
	b.Parse("parser")
	b.Set(b.parserError, b.ParserError())
	b.Set(b.checksumError, b.ChecksumError())
	b.Apply("ingress")

	b.cloneTo("ingress clone", b.cloneOfIngress)
	b.Digest(b.digest.Value())
	b.ifRequested(&b.resubmit, func() {
		b.Set(b.NominalLength(), b.arrivalLength.Value())
		b.startOver(&b.resubmit, resubmitted, b.ClearStacks)
		b.Loop(b.again)
	})
	b.If(b.group.Value(), func() {
		b.Set(b.instanceType, b.Const(replicated))
		b.Set(b.replicaID, b.Const(0))
		b.forgetRequests()
		b.Multicast(b.group.Value(), b.priority.Value())
	})
	b.If(b.egressSpec.Value().Eq(b.dropPort), func() { b.Drop("ingress") })
	if b.config.DropPortZero {
		b.If(b.egressSpec.Value().Not(), func() { b.Drop("ingress") })
	}
	b.Set(b.instanceType, b.Const(normal))
	b.Unicast(b.egressSpec.Value(), b.priority.Value())
}

func (b *builder) egress() {
	b.Set(b.egressTime, b.Now())
	b.setQueueing()
	b.Set(b.egressPort, b.OutPort())
	b.Set(b.replicaID, b.replicaID.Value().Or(b.ReplicaID()))
	b.Set(b.egressSpec, b.dropPort.Add(b.Const(1)))
	b.Set(b.packetLength, b.NominalLength().Value())
	b.Apply("egress")

	b.cloneTo("egress clone", func() { b.startOver(&b.clone, egressClone, func() {}) })
	b.If(b.egressSpec.Value().Eq(b.dropPort), func() { b.Drop("egress") })
	b.ifRequested(&b.recirculate, func() {
		b.startOver(&b.recirculate, recirculated, func() {
			b.Deparse("deparser")
			b.ClearStacks()
		})
		b.Set(b.NominalLength(), b.Length())
		b.Set(b.CountedLength(), b.Length())
		b.Loop(b.again)
	})
	b.Deparse("deparser")
	b.Truncate()
	b.Send()
}
