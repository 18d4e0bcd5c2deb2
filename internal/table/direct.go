package table

import (
	"iter"
	"time"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
)

// Direct counters and meters are arrays indexed by slot, so an index is always in range.

func (t *Table) makeDirect() (err error) {
	if t.Spec.Counted {
		// The last is for the misses of code that counts without asking whether a packet hit.
		if t.counter, err = extern.NewCounter(t.size+1, t.config.RCU); err != nil {
			return err
		}
	}
	if m := t.Spec.Meter; m != nil {
		t.meter, err = extern.NewMeter(t.size, m.Rates, m.Bytes, t.config.RCU)
	}
	return err
}

// direct runs f on an entry's slot, unless the table lacks the resource.
func (t *Table) direct(lacks error, h Handle, f func(slot uint32) error) error {
	if lacks != nil {
		return lacks
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	slot, err := t.occupied(h)
	if err != nil {
		return err
	}
	return f(slot)
}

func (t *Table) checkCounted() error {
	if t.counter == nil {
		return t.refuse(CountersDisabled, "it has no direct counter; declare one in the P4 program%s", t.Spec.Advice(program.DirectCounter))
	}
	return nil
}

// ReadCounter returns an entry's direct counter.
func (t *Table) ReadCounter(h Handle) (bytes, packets uint64, err error) {
	var c extern.Count
	err = t.direct(t.checkCounted(), h, func(slot uint32) (err error) {
		c, err = t.counter.Read(int(slot))
		return err
	})
	return c.Bytes, c.Packets, err
}

// Counts yields each entry's direct counter, if the table has one. With reset it leaves each at zero, so
// that every packet is either yielded or kept. It holds no lock while it yields.
func (t *Table) Counts(reset bool) iter.Seq2[Handle, extern.Count] {
	read := (*extern.Counter).Peek
	if reset {
		read = (*extern.Counter).Take
	}
	return func(yield func(Handle, extern.Count) bool) {
		var handles []Handle
		var counts []extern.Count
		for next, more := uint32(0), t.counter != nil; more; {
			handles, counts = handles[:0], counts[:0]
			next, more = t.visit(next, func(slot uint32) {
				count, _ := read(t.counter, int(slot))
				handles, counts = append(handles, t.handle(slot)), append(counts, count)
			})
			t.counter.Pace(len(counts))
			for i, count := range counts {
				if !yield(handles[i], count) {
					return
				}
			}
		}
	}
}

// DirectCounter returns the counters by slot, or nil.
func (t *Table) DirectCounter() *extern.Counter { return t.counter }

// WriteCounter sets an entry's direct counter.
func (t *Table) WriteCounter(h Handle, bytes, packets uint64) error {
	return t.direct(t.checkCounted(), h, func(slot uint32) error {
		return t.counter.Write(int(slot), extern.Count{Bytes: bytes, Packets: packets})
	})
}

// IncreaseCounter adds to an entry's direct counter.
func (t *Table) IncreaseCounter(h Handle, by extern.Count) error {
	return t.direct(t.checkCounted(), h, func(slot uint32) error { return t.counter.Increase(int(slot), by) })
}

// ResetCounters sets every entry's direct counter to zero.
func (t *Table) ResetCounters() error {
	for range t.Counts(true) {
	}
	return t.checkCounted()
}

func (t *Table) zeroCounter(slot uint32) { _ = t.counter.Write(int(slot), extern.Count{}) }

// DirectMeter returns the meters by slot, or nil, for the commands that work on a whole array.
func (t *Table) DirectMeter() *extern.Meter { return t.meter }

func (t *Table) checkMetered() error {
	if t.meter == nil {
		return t.refuse(MetersDisabled, "it has no direct meter; declare one in the P4 program")
	}
	return nil
}

// MeterRates returns the rates of an entry's direct meter, or none if it has not been given any.
func (t *Table) MeterRates(h Handle) (rates []extern.Rate, err error) {
	err = t.direct(t.checkMetered(), h, func(slot uint32) (err error) {
		rates, err = t.meter.Rates(int(slot))
		return err
	})
	return rates, err
}

// SetMeterRates configures an entry's direct meter. Bad rates are a Failure, as in bmv2.
func (t *Table) SetMeterRates(h Handle, rates []extern.Rate) error {
	return t.direct(t.checkMetered(), h, func(slot uint32) error {
		if err := t.meter.Set(int(slot), rates); err != nil {
			return t.refuse(Failure, "%v", err)
		}
		return nil
	})
}

// ResetMeterRates takes the rates of an entry's direct meter away.
func (t *Table) ResetMeterRates(h Handle) error {
	return t.direct(t.checkMetered(), h, func(slot uint32) error { return t.meter.Clear(int(slot)) })
}

func (t *Table) clearMeter(slot uint32) {
	if t.meter != nil {
		_ = t.meter.Clear(int(slot))
	}
}

func (t *Table) checkAgeing() error {
	if !t.Spec.Timeouts {
		return t.refuse(AgeingDisabled, "it has no timeouts; set support_timeout in the P4 program")
	}
	return nil
}

// SetTimeout says how long an entry may be idle, counting from now, before Sweep names it. 0 is for ever.
func (t *Table) SetTimeout(h Handle, d time.Duration) error {
	return t.direct(t.checkAgeing(), h, func(slot uint32) error {
		t.startTimeout(slot, d)
		return nil
	})
}

func (t *Table) startTimeout(slot uint32, d time.Duration) {
	t.setTimeout(slot, d)
	storeTime(t.lastHit(t.record(slot)), t.config.Clock())
}

func (t *Table) idle(slot uint32, now int64) time.Duration {
	return time.Duration(max(0, now-loadTime(t.lastHit(t.record(slot)))))
}

// Sweep returns every entry that is idle past its timeout. It deletes none.
func (t *Table) Sweep() (idle []Handle) {
	t.mu.Lock()
	more := t.timed > 0
	t.mu.Unlock()
	for next, now := uint32(0), t.config.Clock(); more; {
		next, more = t.visit(next, func(slot uint32) {
			if d := t.timeout(slot); d > 0 && t.idle(slot, now) >= d {
				idle = append(idle, t.handle(slot))
			}
		})
	}
	return idle
}

// The time of a last hit is one aligned word that several threads store without order. An atomic store
// would make a worker wait for each cache line, so the race detector is told that this is meant.

//go:norace
func loadTime(at *uint64) int64 { return int64(*at) }

//go:norace
func storeTime(at *uint64, now int64) { *at = uint64(now) }
