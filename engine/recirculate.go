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
	// A packet's first promptPasses passes run before the worker receives again, as they would if it had
	// come alone. Later ones wait in the backlog, which gets one batch a round.
	promptPasses = 16
	maxPrompt    = 1024
	backlogSize  = 512

	budgetsPerWorker = 4096
)

// recirculator holds the packets that go round again: those that are resubmitted or recirculated, and
// clones.
type recirculator struct {
	sw       *Switch
	worker   int
	batch    *inFlight
	accounts *accounts

	// Passes run a generation at a time, so that packets that loop together stay a batch.
	running  []pass // the generation that next is giving out
	position int    // in running
	caused   []pass // the generation after it
	backlog  backlog

	lastBudget uint32
}

// pass is a packet that is parked for a stage before the queues.
type pass struct {
	packet   packet.Packet
	stage    jit.Stage
	sequence uint32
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

// budget counts the passes of one packet's descendants, on whichever workers they are: its ID in the
// high half, and the count in the low. A limit on each line of descent alone would let a packet that
// doubles on every pass run for ever. Budgets are reused in turn, so nothing has to free them.
type budget struct{ atomic.Uint64 }

// budgetID is a serial number above a worker's number. It is 0 for a packet that has never looped.
type budgetID uint32

func (s *Switch) budget(id budgetID) *budget {
	return &s.budgets[id%MaxWorkers*budgetsPerWorker+id/MaxWorkers%budgetsPerWorker]
}

func (r *recirculator) init(s *Switch, worker int, b *inFlight, a *accounts) {
	r.sw, r.worker, r.batch, r.accounts = s, worker, b, a
	r.running, r.caused = make([]pass, 0, maxPrompt), make([]pass, 0, maxPrompt)
}

// due returns how many packets must have a pass before the worker receives again.
func (r *recirculator) due() int { return len(r.caused) }

// park takes lanes that the last stage resubmitted or recirculated.
func (r *recirculator) park(l loopExit) {
	b := r.batch
	b.needMetadata()
	lanes := b.list(l.lanes)
	b.exec.Save(l.to, lanes)
	for _, i := range lanes.List {
		p, m := b.exec.Packet(i), &b.metadata[i]
		if r.hasRoom(m) && r.charge(m) {
			r.schedule(p, l.to, *m)
		} else {
			r.accounts.drop(p, m.trace, drop.LoopLimit)
		}
	}
}

// clone parks a copy of each lane whose session exists. The running stage calls it.
func (r *recirculator) clone(to jit.Stage, lanes lane.List, sessions *lane.Column) {
	b := r.batch
	for _, i := range lanes {
		if _, exists := r.sw.tm.Session(uint32(sessions[i&lane.Last])); !exists {
			continue
		}
		b.needMetadata()
		m := &b.metadata[i&lane.Last]
		if !r.hasRoom(m) || !r.charge(m) {
			r.accounts.dropCopy(m, drop.LoopLimit)
			continue
		}
		p, ok := b.exec.Copy(to, i)
		if !ok {
			r.accounts.dropCopy(m, drop.NoBuffer)
			continue
		}
		r.accounts.copied.Add(1)
		copied := *m
		copied.trace = m.forkTrace()
		r.schedule(p, to, copied)
		m.sequence++ // the clone leaves first
	}
}

// hasRoom reports whether the packet can be parked for another pass.
func (r *recirculator) hasRoom(m *metadata) bool {
	if m.passes < promptPasses {
		return len(r.caused) < maxPrompt
	}
	return r.backlog.n < backlogSize
}

// charge takes one pass from a packet's budget, and reports whether there was one left.
func (r *recirculator) charge(m *metadata) bool {
	if m.passes >= LoopLimit {
		return false
	}
	for shared := r.sw.budget(m.budget); m.budget != 0; {
		spent := shared.Load()
		if budgetID(spent>>32) != m.budget {
			break // reused while the packet waited: it gets a new one, less its own passes
		}
		if uint32(spent) >= LoopLimit {
			return false
		}
		if shared.CompareAndSwap(spent, spent+1) {
			return true
		}
	}
	r.lastBudget = r.lastBudget%(1<<32/MaxWorkers-1) + 1
	m.budget = budgetID(r.lastBudget*MaxWorkers + uint32(r.worker))
	r.sw.budget(m.budget).Store(uint64(m.budget)<<32 | uint64(m.passes+1))
	return true
}

// schedule takes a packet that has been charged and is saved for a stage.
func (r *recirculator) schedule(p packet.Packet, to jit.Stage, m metadata) {
	m.passes++
	m.replica, m.truncate = 0, 0
	r.sw.parked[p.Frame] = m
	if m.passes <= promptPasses {
		r.caused = append(r.caused, pass{p, to, m.sequence})
		return
	}
	m.code.program.parked.Add(1)
	r.backlog.push(pass{packet: p, stage: to})
}

// next fills the batch with packets that are due at one stage, and returns it and their lanes. There are
// no lanes once nothing is due.
func (r *recirculator) next() (jit.Stage, lane.Mask) {
	if r.position == len(r.running) {
		if len(r.caused) == 0 {
			return jit.NoStage, 0
		}
		r.running, r.caused, r.position = r.caused, r.running[:0], 0
		slices.SortStableFunc(r.running, func(a, b pass) int {
			return cmp.Or(cmp.Compare(a.stage, b.stage), cmp.Compare(a.sequence, b.sequence))
		})
	}
	b, rest := r.batch, r.running[r.position:]
	stage, code := rest[0].stage, r.sw.parked[rest[0].packet.Frame].code
	b.N, b.hasMetadata = 0, true
	for _, p := range rest[:min(len(rest), lane.Width)] {
		m := &r.sw.parked[p.packet.Frame]
		if p.stage != stage || m.code != code {
			break
		}
		b.Packets[b.N], b.metadata[b.N] = p.packet, *m
		b.N++
	}
	r.position += b.N
	return stage, b.restore(code, stage, b.N)
}

// admitBacklog makes a batch of long-looping packets due, and reports whether there were any. Their
// programs stay until refs is released.
func (r *recirculator) admitBacklog(refs *programRefs) bool {
	n := min(r.backlog.n, lane.Width)
	for range n {
		p := r.backlog.pop()
		m := &r.sw.parked[p.packet.Frame]
		m.sequence = r.batch.nextSequence()
		p.sequence = m.sequence
		refs.add(m.code.program, 1)
		r.caused = append(r.caused, p)
	}
	return n > 0
}

func (r *recirculator) drain(each func(packet.Packet)) {
	for r.backlog.n > 0 {
		each(r.backlog.pop().packet)
	}
}
