package table

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/table/memory"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// Reader is one worker's view of a Table. Its methods take no lock and do not allocate. A record stays
// as it is until the batch ends.
type Reader struct {
	table  *Table
	worker int
	front  uint64
	query  *search.Query
	slots  *lane.Column
}

// NewReader returns a reader for one compiled batch of a worker.
func (t *Table) NewReader(worker int) *Reader {
	r := &Reader{table: t, worker: worker, front: uint64(t.front())}
	if t.layout.kind != keyless {
		r.query = new(search.Query)
	}
	if t.counter != nil || t.meter != nil {
		r.slots = new(lane.Column)
	}
	return r
}

// Empty returns the default's record, and reports that there are no entries, so that every packet gets it.
func (r *Reader) Empty() (record uint64, ok bool) {
	v := r.table.view.Load()
	return v.base + v.miss, v.finder == nil
}

// Lookup writes the address of each lane's record, which is the default's on a miss, and returns the OR
// and the AND of their tags. keys has a column for each key word, whose unused bits are 0.
func (r *Reader) Lookup(keys []*lane.Column, lanes lane.List, records *lane.Column) (or, and uint64) {
	v := r.table.view.Load()
	if v.finder == nil || len(lanes) == 0 {
		for _, i := range lanes {
			records[i&lane.Last] = v.base + v.miss
		}
		tag := *lane.Word(v.base + v.miss)
		return tag, tag
	}
	q := r.query
	q.Keys, q.Base, q.Miss = keys, v.base, v.miss
	return v.finder.Find(q, lanes, records)
}

// Resolve takes the records of an indirect table to those of its profile's members, whose tags never
// have Hit. hashes is nil without a selector.
func (r *Reader) Resolve(lanes lane.List, records, hashes, members *lane.Column) (or, and uint64) {
	// The base is loaded after the records were found, so it has everything that they lead to.
	base := r.table.profile.base.Load()
	if hashes == nil {
		hashes = &noHashes
	}
	and = ^uint64(0)
	_, _, _ = records[0], hashes[0], members[0]
	for _, i := range lanes {
		list := base + memory.Cell(base+uint64(uint32(*lane.Word(records[i&lane.Last] + 8))))
		// The remainder of a 32-bit hash, by two multiplications.
		n, _ := bits.Mul64(*lane.Word(list + listInverse)*uint64(uint32(hashes[i&lane.Last])), memory.Cell(list+listLength))
		member := base + memory.Cell(base+memory.Cell(list+listRecords)+4*n)
		members[i&lane.Last] = member
		tag := *lane.Word(member)
		or, and = or|tag, and&tag
	}
	return or, and
}

var noHashes lane.Column

// Count adds the packets of lanes that hit to their entries' direct counters.
func (r *Reader) Count(lanes lane.List, records, lengths *lane.Column) {
	r.table.counter.Add(r.worker, lanes, r.slotsOf(lanes, records), lengths)
}

// Meter colours the packets of lanes that hit with their entries' direct meters.
func (r *Reader) Meter(lanes lane.List, records, lengths *lane.Column, now int64, colours *lane.Column) {
	r.table.meter.Execute(lanes, r.slotsOf(lanes, records), lengths, now, colours)
}

func (r *Reader) slotsOf(lanes lane.List, records *lane.Column) *lane.Column {
	slots := r.slots
	_, _ = slots[0], records[0]
	for _, i := range lanes {
		slots[i&lane.Last] = *lane.Word(records[i&lane.Last]) >> tagSlotShift
	}
	return slots
}

// Touch notes the time in the entries of lanes that hit.
func (r *Reader) Touch(lanes lane.List, records *lane.Column, now int64) {
	front := r.front
	_ = records[0]
	if r.table.config.Workers <= 1 {
		for _, i := range lanes {
			storeTime(lane.Word(records[i&lane.Last]-front), now)
		}
		return
	}
	for _, i := range lanes {
		if at := lane.Word(records[i&lane.Last] - front); now-loadTime(at) > TouchPrecision {
			storeTime(at, now)
		}
	}
}
