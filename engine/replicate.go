package engine

import (
	"math"
	"slices"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/tm"
)

// maxOriginals is far above what a batch and its clones come to, unless they multiply for ever.
const maxOriginals = 4096

// replicator is the packet replication engine. It parks the packets that have left ingress, and gives
// them back in the order of arrival, with a copy for each replica of a group or a session.
type replicator struct {
	sw       *Switch
	batch    *inFlight
	accounts *accounts

	originals []original
	keys      []uint64 // for each original, its sequence number above its index, so that words sort them
	taken     int      // the originals below this belong to fan-outs that are under way
}

// original is a packet that is parked for egress, and has not been replicated yet.
type original struct {
	packet   packet.Packet
	target   uint32
	kind     targetKind
	priority uint8
}

// fanOut is how far some originals have been replicated. One may pause while a later one runs.
type fanOut struct {
	first int      // of its originals
	keys  []uint64 // of those that have not been started

	// The original that is being copied. The last replica takes its frame.
	copying  bool
	original original
	metadata metadata
	replicas []tm.Replica
	last     tm.Replica
}

func (r *replicator) init(s *Switch, b *inFlight, a *accounts) {
	*r = replicator{
		sw: s, batch: b, accounts: a,
		originals: make([]original, 0, maxOriginals), keys: make([]uint64, maxOriginals),
	}
}

// parked returns how many originals wait for a fan-out.
func (r *replicator) parked() int { return len(r.originals) - r.taken }

// park takes the lanes that the last stage sent to the queues.
func (r *replicator) park() {
	b := r.batch
	good := b.dropBadPriorities(b.exits.anyQueued(), r.sw.tm.Queues())
	if good == 0 {
		return
	}
	b.needMetadata()
	b.exec.Save(b.code.egress, b.list(good))
	groups, sessions := b.exits.queued[toGroup], b.exits.queued[toSession]
	for _, i := range b.list(good).List {
		p, m, at := b.exec.Packet(i), &b.metadata[i], len(r.originals)
		if at == maxOriginals {
			r.accounts.drop(p, m.trace, drop.LoopLimit)
			continue
		}
		kind := toGroup*targetKind(groups>>i&1) + toSession*targetKind(sessions>>i&1)
		r.sw.parked[p.Frame] = *m
		r.keys[at] = uint64(m.sequence)<<32 | uint64(at)
		r.originals = append(r.originals, original{p, uint32(b.target[i]), kind, uint8(b.Priority[i])})
	}
}

// begin starts a fan-out of the originals that wait.
func (r *replicator) begin() fanOut {
	f := fanOut{first: r.taken, keys: r.keys[r.taken:len(r.originals)]}
	slices.Sort(f.keys)
	r.taken = len(r.originals)
	return f
}

// end forgets a fan-out's originals. Egress parks none, so no other lies above them.
func (r *replicator) end(f *fanOut) { r.originals, r.taken = r.originals[:f.first], f.first }

// next fills the batch with a fan-out's next replicas, ready for egress, and returns their lanes.
func (r *replicator) next(f *fanOut) lane.Mask {
	b := r.batch
	b.N = 0
	for b.N < lane.Width && (f.copying || r.startNext(f)) {
		if b.N > 0 && b.metadata[0].code != f.metadata.code {
			break // a batch runs one compilation
		}
		r.copy(f)
	}
	if b.N == 0 {
		return 0
	}
	b.hasMetadata = true
	code := b.metadata[0].code
	return b.restore(code, code.egress, b.N)
}

// startNext moves on to the next original that has any replica, and reports whether there is one.
func (r *replicator) startNext(f *fanOut) bool {
	for !f.copying && len(f.keys) > 0 {
		f.original, f.keys = r.originals[uint32(f.keys[0])], f.keys[1:]
		f.metadata = r.sw.parked[f.original.packet.Frame]
		f.copying = r.findReplicas(f)
		if !f.copying {
			r.accounts.drop(f.original.packet, f.metadata.trace, drop.EmptyGroup)
		}
	}
	return f.copying
}

// findReplicas looks up where the original goes, and reports whether that is anywhere.
func (r *replicator) findReplicas(f *fanOut) bool {
	target := f.original.target
	f.replicas, f.last = nil, tm.Replica{Port: target}
	hasPort := false
	switch f.original.kind {
	case toPort:
		return true
	case toGroup:
		f.replicas = r.sw.tm.Replicas(target)
	case toSession:
		session, _ := r.sw.tm.Session(target)
		if session.HasGroup {
			f.replicas = r.sw.tm.Replicas(session.Group)
		}
		f.last.Port, hasPort = session.Port, session.HasPort
		f.metadata.truncate = uint16(min(session.Truncate, math.MaxUint16))
	}
	switch k := len(f.replicas) - 1; {
	case k < 0:
		return hasPort
	case hasPort:
		f.last.RID = f.replicas[k].RID // as in bmv2, the port's copy keeps the group's last RID
	default:
		f.last, f.replicas = f.replicas[k], f.replicas[:k]
	}
	return true
}

// copy adds the original's replicas to the batch, as far as there are lanes.
func (r *replicator) copy(f *fanOut) {
	b, code := r.batch, f.metadata.code
	exec := code.batches[b.worker]
	for ; len(f.replicas) > 0 && b.N < lane.Width; f.replicas = f.replicas[1:] {
		p, ok := exec.Duplicate(code.egress, f.original.packet)
		if !ok {
			r.accounts.dropCopy(&f.metadata, drop.NoBuffer)
			continue
		}
		r.accounts.copied.Add(1)
		r.add(f, p, f.replicas[0], f.metadata.forkTrace())
	}
	if b.N < lane.Width {
		r.add(f, f.original.packet, f.last, f.metadata.trace)
		f.copying = false
	}
}

func (r *replicator) add(f *fanOut, p packet.Packet, to tm.Replica, t *Trace) {
	b := r.batch
	i := b.N & lane.Last
	b.Packets[i], b.Priority[i], b.target[i] = p, uint64(f.original.priority), uint64(to.Port)
	m := &b.metadata[i]
	*m = f.metadata
	m.trace, m.replica, m.sequence = t, to.RID, b.nextSequence()
	b.N++
}
