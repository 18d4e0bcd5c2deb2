package engine

import (
	"math"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit"
)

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

// note is what the engine knows of a packet that has left the straight path.
type note struct {
	code     *variant
	trace    *Trace // nil unless it is traced
	rank     uint32 // its turn in egress, among the packets of this round
	family   familyID
	hops     uint16 // the loops and clones that have led to it
	replica  uint16
	truncate uint16 // the most bytes to send, or 0
}

// run runs a stage, and parks the packets that loop.
func (w *worker) run(stage jit.Stage, lanes lane.Mask) {
	e := &w.exits
	e.queued, e.sent, e.loops = [targetKinds]lane.Mask{}, 0, e.loops[:0]
	w.batch.Run(stage, lanes)
	for _, l := range e.loops {
		w.parkLoop(l)
	}
}

func (e *exits) anyQueued() lane.Mask {
	return e.queued[toPort] | e.queued[toGroup] | e.queued[toSession]
}

func (w *worker) exitToQueue(kind targetKind, lanes jit.Lanes, target, priority *lane.Column) {
	if w.exits.anyQueued() == 0 {
		lane.Copy(&w.target, target)
		lane.Copy(&w.hand.Priority, priority)
	} else {
		for _, i := range lanes.List {
			w.target[i&lane.Last], w.hand.Priority[i&lane.Last] = target[i&lane.Last], priority[i&lane.Last]
		}
	}
	w.exits.queued[kind] |= lanes.Mask
}

func (w *worker) exitToStage(to jit.Stage, lanes lane.Mask) {
	w.exits.loops = append(w.exits.loops, loopExit{to, lanes})
}

// takeNotes gives the packets in hand their notes, if they have none yet.
func (w *worker) takeNotes() {
	if w.noted {
		return
	}
	w.noted = true
	for i := range w.notes[:w.hand.N] {
		w.notes[i] = note{code: w.code, rank: w.nextRank()}
	}
}

// nextRank leaves room after each rank for the packet's clones, which go before it.
func (w *worker) nextRank() uint32 {
	w.ranks += 2 * promptHops
	return w.ranks
}

// list expands a mask. The list is good until the next call.
func (w *worker) list(lanes lane.Mask) jit.Lanes {
	return jit.Lanes{Mask: lanes, List: lane.Expand(lanes, &w.lanes)}
}

// dropLanes drops packets in hand.
func (w *worker) dropLanes(lanes jit.Lanes, why drop.Reason) {
	w.batch.Gather(&w.scratch, lanes.Mask)
	w.free(w.scratch[:len(lanes.List)], why)
	if w.code.traced {
		for _, i := range lanes.List {
			w.notes[i].trace.dropped(why)
		}
	}
}

func (w *worker) dropParked(p packet.Packet, t *Trace, why drop.Reason) {
	w.cache.Free(p.Frame)
	w.counts.drops[why%drop.Limit].Add(1)
	t.dropped(why)
}

// dropCopy accounts for a copy that was due and could not be made.
func (w *worker) dropCopy(original *note, why drop.Reason) {
	w.counts.copied.Add(1)
	w.counts.drops[why%drop.Limit].Add(1)
	original.forkTrace().dropped(why)
}

func (w *worker) free(pkts []packet.Packet, why drop.Reason) {
	w.cache.FreeAll(pkts)
	w.counts.drops[why%drop.Limit].Add(uint64(len(pkts)))
}

// dropBadPriorities drops the lanes whose priority names no queue, and returns the others.
func (w *worker) dropBadPriorities(lanes lane.Mask) lane.Mask {
	var bad lane.Mask
	queues := uint64(w.sw.tm.Queues())
	for _, i := range w.list(lanes).List {
		if w.hand.Priority[i&lane.Last] >= queues {
			bad |= 1 << (i & lane.Last)
		}
	}
	if bad != 0 {
		w.dropLanes(w.list(bad), drop.BadPriority)
	}
	return lanes &^ bad
}

func truncation(bytes uint32) uint16 { return uint16(min(bytes, math.MaxUint16)) }
