package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/jit"
)

// Architecture is what a target decides and P4 does not: which programs are its own, how their
// metadata starts, the order of their blocks, and where a packet goes.
type Architecture interface {
	Name() string
	// Recognizes reports whether the program was written for this architecture.
	Recognizes(p jit.Program) bool
	// Build describes a packet's way. It may be called more than once for a program.
	Build(b *Builder) error
}

// Builder adds ports, queues and replication to the compiler's Builder.
//
// Drop, Unicast, Multicast, Mirror, Send and Loop each end the stage for the packets that reach them.
// A packet that reaches the end of a stage without meeting one is dropped.
type Builder struct {
	*jit.Builder
	layout              *layout
	queues              int
	inEgress, hasEgress bool
	err                 error
}

// input names a column that the engine fills before it runs a stage.
type input uint8

const (
	inPort input = iota
	outPort
	replicaID
	priority
	enqueueTime
	queueDelay
	enqueueDepth
	dequeueDepth
	inputCount
)

var inputs = [inputCount]struct {
	name  string
	width int
}{
	{"in_port", 32}, {"out_port", 32}, {"replica_id", 16}, {"priority", 5},
	{"enqueue_time", 64}, {"queue_delay", 64}, {"enqueue_depth", 32}, {"dequeue_depth", 32},
}

// layout is what the engine must remember of how a program was built.
type layout struct {
	entry, egress jit.Stage
	inputs        [inputCount]jit.Input
	reads         [inputCount]bool
	mirrors       bool
	virtualPorts  []uint32
	dropPorts     []uint32
	portBits      int // of the widest value that is given to Unicast
}

func (l *layout) build(compiler *jit.Builder, a Architecture, queues int) error {
	b := &Builder{Builder: compiler, layout: l, queues: queues}
	l.entry, l.egress = b.Entry(), b.NewStage("egress")
	for i, in := range inputs {
		l.inputs[i] = b.NewInput(in.name, in.width)
	}
	b.OnFailure(b.Drop)
	if err := a.Build(b); err != nil {
		return err
	}
	if !b.hasEgress {
		b.Egress(b.Send)
	}
	if b.err != nil {
		return fmt.Errorf("architecture %s: %w", a.Name(), b.err)
	}
	return nil
}

func (l *layout) findReads(code *jit.Code) {
	l.reads[inPort] = code.Reads(l.entry, l.inputs[inPort])
	for in := outPort; in < inputCount; in++ {
		l.reads[in] = code.Reads(l.egress, l.inputs[in])
	}
}

// PriorityQueues returns how many queues each port has. A packet whose priority names none is dropped.
func (b *Builder) PriorityQueues() int { return b.queues }

// Ingress defines the stage in which received packets start.
func (b *Builder) Ingress(body func()) { b.Define(b.layout.entry, body) }

// Egress defines the stage that packets run as they leave their queue. Without it they are just sent.
func (b *Builder) Egress(body func()) {
	b.hasEgress = true
	b.Define(b.layout.egress, body)
}

// Define makes what body builds the steps of a stage. It may be called from another stage's body.
func (b *Builder) Define(s jit.Stage, body func()) {
	outer := b.inEgress
	b.inEgress = s == b.layout.egress
	b.Builder.Define(s, body)
	b.inEgress = outer
}

// place refuses a call that is made on the wrong side of the queue.
func (b *Builder) place(call string, inEgress bool) {
	switch {
	case inEgress && !b.inEgress:
		b.err = cmp.Or(b.err, fmt.Errorf("%s belongs in Egress", call))
	case !inEgress && b.inEgress:
		b.err = cmp.Or(b.err, fmt.Errorf("%s does not belong in Egress: Loop or Clone to a stage that calls it", call))
	}
}

func (b *Builder) egressInput(call string, in input) jit.Value {
	b.place(call, true)
	return b.layout.inputs[in].Value()
}

// InPort is, in Ingress, the port that the packet came in on.
func (b *Builder) InPort() jit.Value {
	b.place("InPort", false)
	return b.layout.inputs[inPort].Value()
}

// OutPort is, in Egress, the port whose queue the packet has left.
func (b *Builder) OutPort() jit.Value { return b.egressInput("OutPort", outPort) }

// ReplicaID is, in Egress, the RID of the multicast node that made the packet, or 0.
func (b *Builder) ReplicaID() jit.Value { return b.egressInput("ReplicaID", replicaID) }

// Priority is, in Egress, the number of the queue that the packet has left.
func (b *Builder) Priority() jit.Value { return b.egressInput("Priority", priority) }

// EnqueueTime is, in Egress, when the packet reached its queue, in microseconds.
func (b *Builder) EnqueueTime() jit.Value { return b.egressInput("EnqueueTime", enqueueTime) }

// QueueDelay is, in Egress, the microseconds that the packet waited: 0 if it passed straight.
func (b *Builder) QueueDelay() jit.Value { return b.egressInput("QueueDelay", queueDelay) }

// EnqueueDepth is, in Egress, how many packets the packet found in its queue.
func (b *Builder) EnqueueDepth() jit.Value { return b.egressInput("EnqueueDepth", enqueueDepth) }

// DequeueDepth is, in Egress, how many packets the packet left in its queue.
func (b *Builder) DequeueDepth() jit.Value { return b.egressInput("DequeueDepth", dequeueDepth) }

// Drop frees the packet, and counts it under a reason such as "ingress".
func (b *Builder) Drop(reason string) {
	why, err := drop.Named(reason)
	b.err = cmp.Or(b.err, err)
	b.Exit(jit.NoStage, func(batch *jit.Batch, lanes jit.Lanes, _ []*jit.Column) { host(batch).batch.drop(lanes.Mask, why) })
}

// Unicast puts the packet in a port's queue of that priority. As in bmv2, a packet for a port that
// does not exist still runs Egress, and is dropped only at Send.
func (b *Builder) Unicast(port, priority jit.Value) {
	b.layout.portBits = max(b.layout.portBits, port.Width())
	b.toQueue("Unicast", toPort, port, priority)
}

// Multicast puts a copy of the packet in a queue for each replica of a group.
func (b *Builder) Multicast(group, priority jit.Value) {
	b.toQueue("Multicast", toGroup, group, priority)
}

// Mirror sends the packet to a session's group and port, with the session's truncation.
func (b *Builder) Mirror(session, priority jit.Value) {
	b.layout.mirrors = true
	b.toQueue("Mirror", toSession, session, priority)
}

func (b *Builder) toQueue(call string, kind targetKind, target, priority jit.Value) {
	b.place(call, false)
	b.Exit(b.layout.egress, func(batch *jit.Batch, lanes jit.Lanes, args []*jit.Column) {
		host(batch).batch.exitToQueue(kind, lanes, args[0], args[1])
	}, target, priority)
}

// Send transmits the packet on OutPort. It belongs in Egress.
func (b *Builder) Send() {
	b.place("Send", true)
	b.Exit(jit.NoStage, func(batch *jit.Batch, lanes jit.Lanes, _ []*jit.Column) { host(batch).batch.exitToPort(lanes.Mask) })
}

// Loop makes the packet go on in another stage, to resubmit or recirculate it. It counts towards
// LoopLimit.
func (b *Builder) Loop(to jit.Stage) {
	b.checkDestination("Loop", to)
	b.Exit(to, func(batch *jit.Batch, lanes jit.Lanes, _ []*jit.Column) {
		host(batch).batch.exitToStage(to, lanes.Mask)
	})
}

// Clone starts a copy of the packet, as it is now, in another stage, if the session exists. The
// packet itself goes on. It counts towards LoopLimit.
func (b *Builder) Clone(session jit.Value, to jit.Stage) {
	b.checkDestination("Clone", to)
	b.Fork(to, func(batch *jit.Batch, lanes jit.Lanes, args []*jit.Column) {
		host(batch).recirculator.clone(to, lanes.List, args[0])
	}, session)
}

func (b *Builder) checkDestination(call string, to jit.Stage) {
	if to == b.layout.entry || to == b.layout.egress {
		b.err = cmp.Or(b.err, fmt.Errorf("%s cannot go to Ingress or Egress: make a stage with NewStage", call))
	}
}

// VirtualPort gives queues to a port that has no device, such as one for recirculation.
func (b *Builder) VirtualPort(port uint32) {
	if !slices.Contains(b.layout.virtualPorts, port) {
		b.layout.virtualPorts = append(b.layout.virtualPorts, port)
	}
}

func host(b *jit.Batch) *worker { return b.Host.(*worker) }
