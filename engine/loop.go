package engine

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit"
)

// LoopLimit is how often a packet and all that descends from it may, between them, be resubmitted,
// recirculated or cloned. Past it they are dropped and counted as loop_limit.
const LoopLimit = 10_000

const (
	// A packet's first promptHops passes run before the worker receives again, as they would if it had
	// come alone. Later ones wait in the backlog, which gets one batch a round.
	promptHops  = 16
	waveSize    = 1024
	backlogSize = 512

	familiesPerWorker = 4096
)

// pass is a packet that is parked for a stage before the queues.
type pass struct {
	packet packet.Packet
	stage  jit.Stage
	rank   uint32
}

// backlog is a ring of passes. Its packets count in Program.parked.
type backlog struct {
	ring     [backlogSize]pass
	first, n uint
}

func (b *backlog) push(p pass) {
	b.ring[(b.first+b.n)%backlogSize] = p
	b.n++
}

func (b *backlog) pop() pass {
	p := b.ring[b.first%backlogSize]
	b.first, b.n = b.first+1, b.n-1
	return p
}

// family counts the passes of one packet's descendants, on whichever workers they are: its ID in the
// high half, and the count in the low. A limit on each line of descent alone would let a packet that
// doubles on every pass run for ever. Records are reused in turn, so nothing has to free them.
type family struct{ atomic.Uint64 }

// familyID is a serial number above a worker's number. It is 0 for a packet with no family yet.
type familyID uint32

func (s *Switch) family(id familyID) *family {
	return &s.families[id%MaxWorkers*familiesPerWorker+id/MaxWorkers%familiesPerWorker]
}

// admitPass charges one more pass to a packet's family, and reports whether that is within the limit
// and there is room to park it.
func (w *worker) admitPass(n *note) bool {
	if n.hops >= LoopLimit || n.hops >= promptHops && w.backlog.n == backlogSize || n.hops < promptHops && len(w.next) == waveSize {
		return false
	}
	for f := w.sw.family(n.family); n.family != 0; {
		record := f.Load()
		if familyID(record>>32) != n.family {
			break // reused while the packet waited: it founds a new family, and keeps its own hops
		}
		if uint32(record) >= LoopLimit {
			return false
		}
		if f.CompareAndSwap(record, record+1) {
			return true
		}
	}
	w.families = w.families%(1<<32/MaxWorkers-1) + 1
	n.family = familyID(w.families*MaxWorkers + uint32(w.id))
	w.sw.family(n.family).Store(uint64(n.family)<<32 | uint64(n.hops+1))
	return true
}

// schedule takes a packet that admitPass has allowed and that is saved for a stage.
func (w *worker) schedule(p packet.Packet, to jit.Stage, n note) {
	n.hops, n.replica, n.truncate = n.hops+1, 0, 0
	w.sw.notes[p.Frame] = n
	if n.hops <= promptHops {
		w.next = append(w.next, pass{p, to, n.rank})
		return
	}
	n.code.program.parked.Add(1)
	w.backlog.push(pass{packet: p, stage: to})
}

func (w *worker) parkLoop(l loopExit) {
	w.takeNotes()
	lanes := w.list(l.lanes)
	w.batch.Save(l.to, lanes)
	for _, i := range lanes.List {
		if p, n := w.batch.Packet(i), &w.notes[i]; w.admitPass(n) {
			w.schedule(p, l.to, *n)
		} else {
			w.dropParked(p, n.trace, drop.LoopLimit)
		}
	}
}

func (w *worker) clone(to jit.Stage, lanes lane.List, sessions *lane.Column) {
	for _, i := range lanes {
		if _, exists := w.sw.tm.Session(uint32(sessions[i&lane.Last])); !exists {
			continue
		}
		w.takeNotes()
		n := &w.notes[i&lane.Last]
		if !w.admitPass(n) {
			w.dropCopy(n, drop.LoopLimit)
			continue
		}
		p, ok := w.batch.Copy(to, i)
		if !ok {
			w.dropCopy(n, drop.NoBuffer)
			continue
		}
		w.counts.copied.Add(1)
		copied := *n
		copied.trace = n.forkTrace()
		w.schedule(p, to, copied)
		n.rank++ // the clone leaves first
	}
}

// runWave runs the passes that are waiting, stage by stage. What they cause makes the next wave.
func (w *worker) runWave() {
	w.wave, w.next = w.next, w.wave[:0]
	slices.SortStableFunc(w.wave, func(a, b pass) int {
		return cmp.Or(cmp.Compare(a.stage, b.stage), cmp.Compare(a.rank, b.rank))
	})
	for rest := w.wave; len(rest) > 0; rest = rest[w.hand.N:] {
		stage, v, n := rest[0].stage, w.sw.notes[rest[0].packet.Frame].code, 0
		for ; n < min(len(rest), lane.Width); n++ {
			p := rest[n].packet
			if rest[n].stage != stage || w.sw.notes[p.Frame].code != v {
				break
			}
			w.hand.Packets[n], w.notes[n] = p, w.sw.notes[p.Frame]
		}
		w.hand.N, w.noted = n, true
		w.use(v)
		w.run(stage, w.batch.Restore(stage, w.hand.Packets[:n]))
		w.parkDepartures()
	}
}

// serveBacklog gives a batch of long-looping packets one more pass.
func (w *worker) serveBacklog() {
	for range min(w.backlog.n, lane.Width) {
		p := w.backlog.pop()
		n := &w.sw.notes[p.packet.Frame]
		p.rank = w.nextRank()
		n.rank = p.rank
		w.claims.add(n.code.program, 1)
		w.next = append(w.next, p)
	}
	w.settle(0, 0)
	w.claims.release()
}
