package engine

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

const (
	// maxDepartures is far above what a batch and its clones come to, unless they multiply for ever.
	maxDepartures = 4096
	// A flood whose copies are cloned or recirculated pauses to let those go first, once this many have
	// gathered. Pauses nest only so deep.
	pauseAt   = 2 * lane.Width
	maxPauses = 3
)

// departure is a packet that is parked for egress, and has not met the traffic manager yet.
type departure struct {
	packet   packet.Packet
	target   uint32
	kind     targetKind
	priority uint8
}

// parkDepartures parks the lanes that have left for the queues, to be sent in order by settle.
func (w *worker) parkDepartures() {
	good := w.dropBadPriorities(w.exits.anyQueued())
	if good == 0 {
		return
	}
	w.takeNotes()
	w.batch.Save(w.code.egress, w.list(good))
	groups, sessions := w.exits.queued[toGroup], w.exits.queued[toSession]
	for _, i := range w.list(good).List {
		p, n, at := w.batch.Packet(i), &w.notes[i], len(w.leaving)
		if at == maxDepartures {
			w.dropParked(p, n.trace, drop.LoopLimit)
			continue
		}
		kind := toGroup*targetKind(groups>>i&1) + toSession*targetKind(sessions>>i&1)
		w.sw.notes[p.Frame], w.turns[at] = *n, uint64(n.rank)<<32|uint64(at)
		w.leaving = append(w.leaving, departure{p, uint32(w.target[i]), kind, uint8(w.hand.Priority[i])})
	}
}

// settle finishes all that a batch has caused. Every stage before the queues runs first, and then
// egress in the order of arrival, so that registers there see what they would see without batches.
// The departures below base belong to floods that have paused.
func (w *worker) settle(base, pauses int) {
	for {
		for len(w.next) > 0 {
			w.runWave()
		}
		if len(w.leaving) == base {
			return
		}
		turns := w.turns[base:len(w.leaving)]
		slices.Sort(turns)
		w.hand.N = 0
		for _, turn := range turns {
			w.replicate(w.leaving[uint32(turn)], pauses)
		}
		w.sendReplicas(pauses)
		w.leaving = w.leaving[:base]
	}
}

// replicate adds a departure's copies to the hand. The last one takes the original frame.
func (w *worker) replicate(d departure, pauses int) {
	n := w.sw.notes[d.packet.Frame]
	var replicas []tm.Replica
	last, hasLast := tm.Replica{Port: d.target}, d.kind == toPort
	switch d.kind {
	case toGroup:
		replicas = w.sw.tm.Replicas(d.target)
	case toSession:
		session, _ := w.sw.tm.Session(d.target)
		if session.HasGroup {
			replicas = w.sw.tm.Replicas(session.Group)
		}
		last.Port, hasLast, n.truncate = session.Port, session.HasPort, truncation(session.Truncate)
	}
	switch k := len(replicas) - 1; {
	case k >= 0 && hasLast:
		last.RID = replicas[k].RID // as in bmv2, the port's copy keeps the group's last RID
	case k >= 0:
		last, replicas = replicas[k], replicas[:k]
	case !hasLast:
		w.dropParked(d.packet, n.trace, drop.EmptyGroup)
		return
	}

	if w.hand.N > 0 && w.notes[0].code != n.code {
		w.sendReplicas(pauses)
	}
	batch := n.code.batches[w.id]
	for _, r := range replicas {
		p, ok := batch.Duplicate(n.code.egress, d.packet)
		if !ok {
			w.dropCopy(&n, drop.NoBuffer)
			continue
		}
		w.counts.copied.Add(1)
		copied := n
		copied.trace = n.forkTrace()
		w.addReplica(p, &copied, r, d.priority, pauses)
	}
	w.addReplica(d.packet, &n, last, d.priority, pauses)
}

func (w *worker) addReplica(p packet.Packet, n *note, r tm.Replica, priority uint8, pauses int) {
	i := w.hand.N & lane.Last
	w.hand.Packets[i], w.hand.Priority[i], w.target[i] = p, uint64(priority), uint64(r.Port)
	w.notes[i] = *n
	w.notes[i].replica, w.notes[i].rank = r.RID, w.nextRank()
	w.hand.N++
	if w.hand.N == lane.Width {
		w.sendReplicas(pauses)
	}
}

// sendReplicas forwards the packets in hand, and empties it.
func (w *worker) sendReplicas(pauses int) {
	if w.hand.N == 0 {
		return
	}
	w.use(w.notes[0].code)
	w.noted = true
	w.forward(w.batch.Restore(w.code.egress, w.hand.Packets[:w.hand.N]), true)
	if len(w.next) >= pauseAt && pauses < maxPauses {
		w.settle(len(w.leaving), pauses+1)
	}
	w.hand.N = 0
}
