package extern_test

import (
	"math/big"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/spin"
)

// work runs batch on each of the domain's workers until stop is called, which returns how many ran.
func work(d *rcu.Domain, batch func(worker int)) (stop func() uint64) {
	var wg sync.WaitGroup
	var stopped atomic.Bool
	var batches atomic.Uint64
	for w := range d.Workers() {
		wg.Go(func() {
			for !stopped.Load() {
				d.Reader(w).Enter()
				batch(w)
				d.Reader(w).Exit()
				batches.Add(1)
				runtime.Gosched()
			}
		})
	}
	d.SetWake(func() {})
	return func() uint64 {
		stopped.Store(true)
		wg.Wait()
		d.SetWake(nil)
		return batches.Load()
	}
}

func TestReadAndResetLosesNoCount(t *testing.T) {
	const size = 8
	for name, c := range map[string]struct {
		workers  int
		onlyAdds bool
	}{"one worker": {1, false}, "shared cells": {3, false}, "a row for each worker": {3, true}} {
		t.Run(name, func(t *testing.T) {
			d := rcu.New(c.workers)
			r, counter := must(extern.NewRegister(size, 48, d, new(spin.Lock).Split(0, 1))), must(extern.NewCounter(size, d))
			private := r.Place(c.onlyAdds)
			if private != c.onlyAdds {
				t.Fatalf("private rows: %v", private)
			}
			indexes := lane.Column{0, 1, 2, 3, 4, 5, 6, 7}
			stop := work(d, func(w int) {
				if c.workers > 1 && !private {
					r.Lock().Lock.LockStripes(r.Lock().Of(0))
					defer r.Lock().Lock.UnlockStripes(r.Lock().Of(0))
				}
				for i := range size {
					r.CellsOf(w)[i]++
				}
				counter.Add(w, allLanes[:size], &indexes, &indexes)
			})
			var added, counted uint64
			collect := func() (values map[uint64]bool) {
				values = map[uint64]bool{}
				for _, cell := range r.Scan(true) {
					value := new(big.Int).SetBytes(cell).Uint64()
					added, values[value] = added+value, true
				}
				for _, count := range counter.Scan(true) {
					counted += count.Packets
				}
				return values
			}
			for rounds := 0; rounds < 100 || added == 0; rounds++ {
				if values := collect(); len(values) != 1 && !private {
					t.Errorf("the cells were not all read at one instant: %v", values)
				}
			}
			want := size * stop()
			collect()
			if added != want || counted != want {
				t.Errorf("the register gave %d and the counter %d, want %d", added, counted, want)
			}
		})
	}
}

// A packet that has read a cell must not put the old value back over a write that has returned.
func TestPacketsNeverUndoAWrite(t *testing.T) {
	d := rcu.New(1)
	r := must(extern.NewRegister(1, 64, d, new(spin.Lock).Split(0, 1)))
	defer work(d, func(int) {
		value := r.Cells()[0]
		runtime.Gosched()
		r.Cells()[0] = value + 1
	})()
	for n := range byte(200) {
		check(t, r.Write(0, []byte{n, 0, 0, 0, 0, 0, 0, 0}))
		if got := must(r.Read(0)); got[0] != n {
			t.Fatalf("wrote %d to the top byte, and read %x", n, got)
		}
	}
}

func TestASleepingWorkerIsWokenOnlyForAnAnswer(t *testing.T) {
	d, wakes := rcu.New(1), 0
	d.SetWake(func() {
		wakes++
		d.Reader(0).Enter()
		d.Reader(0).Exit()
	})
	r := must(extern.NewRegister(200_000, 8, d, new(spin.Lock).Split(0, 1)))
	check(t, r.Write(1, []byte{5}))
	check(t, r.Write(199_999, []byte{6}))
	if wakes != 0 {
		t.Error("a write woke the worker")
	}
	words := make([]uint64, r.Size())
	r.ReadCells(0, words)
	if words[1] != 5 || words[199_999] != 6 || wakes != 1 {
		t.Errorf("read %d and %d with %d wake-ups", words[1], words[199_999], wakes)
	}
	r.WriteCells(0, words[1:])
	for range 1000 { // more than the queue holds
		check(t, r.Write(2, []byte{7}))
	}
	for i, cell := range r.Scan(false) {
		if want := map[int]byte{0: 5, 2: 7, 199_998: 6, 199_999: 6}[i]; cell[0] != want {
			t.Fatalf("cell %d is %d, want %d", i, cell[0], want)
		}
	}
}
