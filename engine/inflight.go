package engine

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit"
	"github.com/bmx-switch/bmx/tm"
)

// inFlight is the batch that a worker is working on: its packets by lane, the compiled program that
// runs them, and how they left its last stage.
type inFlight struct {
	tm.Batch
	worker   int
	accounts *accounts

	code   *compilation
	exec   *jit.Batch  // the worker's instance of code
	target lane.Column // the port, group or session that each packet is for
	exits  exits

	// Packets on the fast path need no metadata, so it is written only once something asks for it.
	hasMetadata bool
	metadata    [lane.Width]metadata
	sequence    uint32 // the last that was given out in this round

	listed  lane.Buffer
	dropped packet.Array
}

// metadata is what the engine, as opposed to the program, knows of a packet that has left the fast path.
type metadata struct {
	code     *compilation
	trace    *Trace // nil unless it is traced
	sequence uint32 // its turn in egress, among the packets of this round
	budget   budgetID
	passes   uint16 // the loops and clones that have led to it
	replica  uint16
	truncate uint16 // the most bytes to send, or 0
}

// targetKind says what a packet's target is the number of.
type targetKind uint8

const (
	toPort targetKind = iota
	toGroup
	toSession
	targetKinds
)

// exits records how lanes left the stage that has just run. Dropped lanes are in none of it.
type exits struct {
	queued [targetKinds]lane.Mask
	sent   lane.Mask
	loops  []loopExit
}

type loopExit struct {
	to    jit.Stage
	lanes lane.Mask
}

func (e *exits) anyQueued() lane.Mask {
	return e.queued[toPort] | e.queued[toGroup] | e.queued[toSession]
}

func (e *exits) onlyUnicast() bool { return e.queued[toGroup]|e.queued[toSession] == 0 }

func (b *inFlight) init(worker int, a *accounts) {
	b.worker, b.accounts = worker, a
	b.exits.loops = make([]loopExit, 0, lane.Width)
	b.Reset()
}

func (b *inFlight) use(code *compilation) { b.code, b.exec = code, code.batches[b.worker] }

// load gives the program the first n packets, which have just been received.
func (b *inFlight) load(code *compilation, n int) lane.Mask {
	b.use(code)
	b.N = n
	return b.exec.Load(b.Packets[:n])
}

// restore gives the program the first n packets, which it parked for that stage.
func (b *inFlight) restore(code *compilation, stage jit.Stage, n int) lane.Mask {
	b.use(code)
	return b.exec.Restore(stage, b.Packets[:n])
}

// input returns a column to fill, or nil if the program never reads it.
func (b *inFlight) input(in input) *lane.Column {
	if !b.code.reads[in] {
		return nil
	}
	return b.exec.Input(b.code.inputs[in])
}

// fillEgressInputs fills the inputs that do not depend on whether the packets waited.
func (b *inFlight) fillEgressInputs() {
	if column := b.input(outPort); column != nil {
		lane.Copy(column, &b.target)
	}
	switch column := b.input(replicaID); {
	case column == nil:
	case b.hasMetadata:
		for i := range column[:b.N] {
			column[i] = uint64(b.metadata[i].replica)
		}
	default:
		lane.Fill(column, 0)
	}
}

// run runs a stage. The program calls the exit methods as its packets leave.
func (b *inFlight) run(stage jit.Stage, lanes lane.Mask) {
	e := &b.exits
	e.queued, e.sent, e.loops = [targetKinds]lane.Mask{}, 0, e.loops[:0]
	b.exec.Run(stage, lanes)
}

func (b *inFlight) exitToQueue(kind targetKind, lanes jit.Lanes, target, priority *lane.Column) {
	if b.exits.anyQueued() == 0 {
		// No lane has a target to keep yet, and a whole column is copied faster than some lanes.
		lane.Copy(&b.target, target)
		lane.Copy(&b.Priority, priority)
	} else {
		for _, i := range lanes.List {
			b.target[i&lane.Last], b.Priority[i&lane.Last] = target[i&lane.Last], priority[i&lane.Last]
		}
	}
	b.exits.queued[kind] |= lanes.Mask
}

func (b *inFlight) exitToStage(to jit.Stage, lanes lane.Mask) {
	b.exits.loops = append(b.exits.loops, loopExit{to, lanes})
}

func (b *inFlight) exitToPort(lanes lane.Mask) { b.exits.sent |= lanes }

// drop frees packets that the program is running.
func (b *inFlight) drop(lanes lane.Mask, why drop.Reason) {
	b.exec.Gather(&b.dropped, lanes)
	b.accounts.dropAll(b.dropped[:bits.OnesCount64(lanes)], why)
	if b.code.traced {
		for m := lanes; m != 0; m &= m - 1 {
			b.metadata[lowest(m)].trace.dropped(why)
		}
	}
}

// dropBadPriorities drops the lanes whose priority names none of the queues, and returns the others.
func (b *inFlight) dropBadPriorities(lanes lane.Mask, queues int) lane.Mask {
	var bad lane.Mask
	for _, i := range b.list(lanes).List {
		if b.Priority[i&lane.Last] >= uint64(queues) {
			bad |= 1 << (i & lane.Last)
		}
	}
	if bad != 0 {
		b.drop(bad, drop.BadPriority)
	}
	return lanes &^ bad
}

// needMetadata gives the packets their metadata, if they have none yet.
func (b *inFlight) needMetadata() {
	if b.hasMetadata {
		return
	}
	b.hasMetadata = true
	for i := range b.metadata[:b.N] {
		b.metadata[i] = metadata{code: b.code, sequence: b.nextSequence()}
	}
}

// nextSequence leaves room after each number for the packet's clones, which go before it.
func (b *inFlight) nextSequence() uint32 {
	b.sequence += 2 * promptPasses
	return b.sequence
}

// list expands a mask. The list is good until the next call.
func (b *inFlight) list(lanes lane.Mask) jit.Lanes {
	return jit.Lanes{Mask: lanes, List: lane.Expand(lanes, &b.listed)}
}

func lowest(lanes lane.Mask) uint8 { return uint8(bits.TrailingZeros64(lanes)) & lane.Last }

func fill(lanes []uint64, first uint64, step int) {
	for i := range lanes {
		lanes[i] = first
		first += uint64(step)
	}
}
