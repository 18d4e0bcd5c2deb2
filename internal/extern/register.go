package extern

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/spin"
)

// Register is an array of cells of any width.
//
// A packet reads a cell and writes it back, and would undo a write that came in between. So the
// control side never writes a cell: it posts a task, which a worker runs as it would a packet.
type Register struct {
	cells              []uint64
	size, width, limbs int
	workers            *rcu.Domain
	lock               spin.Part

	// If the program only ever adds to cells, each worker adds to a row of its own, with no lock.
	// A cell's value is then the sum of its column and of its word in cells.
	rows   [][]uint64
	placed sync.Once
}

// registerPiece is how many words one task reads or writes, which takes a worker some 50 µs.
const registerPiece = 1 << 16

// NewRegister returns size cells at zero.
func NewRegister(size, width int, workers *rcu.Domain, lock spin.Part) (*Register, error) {
	r := &Register{size: size, width: width, limbs: limbCount(width), workers: workers, lock: lock}
	if size <= registerPiece/max(1, r.limbs) {
		// On the heap, where the race detector sees them, and on cache lines of their own.
		r.cells = make([]uint64, size*r.limbs, (size*r.limbs+15)&^15)
		return r, nil
	}
	var err error
	if r.cells, err = reserve[uint64](r, size, r.limbs); err != nil {
		return nil, err
	}
	return r, nil
}

// Size returns the number of cells.
func (r *Register) Size() int { return r.size }

// Width returns the bits of a cell.
func (r *Register) Width() int { return r.width }

// Cells returns ceil(width/64) words for each cell, the lowest first. They never move, and last as
// long as the Register is reachable. With several workers, whoever writes to them holds their
// stripes of Lock.
func (r *Register) Cells() []uint64 { return r.cells }

// Lock returns the stripes that workers take against each other.
func (r *Register) Lock() spin.Part { return r.lock }

// Place tells the register whether the program does nothing but add to its cells, and reports whether
// workers have rows of their own. The first compilation decides, for all that share the register.
func (r *Register) Place(onlyAdds bool) (private bool) {
	r.placed.Do(func() {
		if !onlyAdds || r.limbs != 1 || r.workers.Workers() == 1 {
			return
		}
		var rows [][]uint64
		for range r.workers.Workers() {
			row, err := reserve[uint64](r, 1, r.size)
			if err != nil {
				return // the shared cells give the same results
			}
			rows = append(rows, row)
		}
		r.rows = rows
	})
	return r.Private()
}

// Private reports that workers have rows of their own. A program that reads cells cannot use such a register.
func (r *Register) Private() bool { return r.rows != nil }

// CellsOf returns the cells that a worker's code uses: its own row, or else Cells.
func (r *Register) CellsOf(worker int) []uint64 {
	if r.rows != nil {
		return r.rows[worker]
	}
	return r.cells
}

// Read returns a cell as ceil(width/8) big-endian bytes.
func (r *Register) Read(index int) ([]byte, error) {
	if err := checkIndex(index, r.size); err != nil {
		return nil, err
	}
	limbs := make([]uint64, r.limbs)
	r.read(index, limbs, false)
	return toBytes(limbs, r.width), nil
}

// Scan yields each cell's index and value, as Read gives it, in bytes that are good until the next.
// With reset it leaves each cell at zero, so that every update is either yielded or kept. It takes
// registerPiece words at one instant, and resets no further if the caller stops.
func (r *Register) Scan(reset bool) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		step := r.cellsInPiece()
		piece, value := make([]uint64, min(step, r.size)*r.limbs), make([]byte, (r.width+7)/8)
		for first := 0; first < r.size; first += step {
			n := min(step, r.size-first)
			r.read(first, piece[:n*r.limbs], reset)
			for i := range n {
				putBytes(value, piece[i*r.limbs:])
				if !yield(first+i, value) {
					return
				}
			}
		}
	}
}

// ReadCells fills words, in the form of Cells, from cell first on. All must be within the array.
func (r *Register) ReadCells(first int, words []uint64) {
	for piece := range slices.Chunk(words, r.cellsInPiece()*max(1, r.limbs)) {
		r.read(first, piece, false)
		first += r.cellsInPiece()
	}
}

func (r *Register) cellsInPiece() int { return max(1, registerPiece/max(1, r.limbs)) }

// read fills words from a cell on. It sees the cells between packets, never halfway through one.
func (r *Register) read(first int, words []uint64, reset bool) {
	from := first * r.limbs
	if reset || !r.workers.WhileIdle(func() { r.copyOut(from, words) }) {
		r.workers.Run(func() {
			r.lock.Lock.LockStripes(r.lock.All())
			r.copyOut(from, words)
			if reset {
				r.subtract(from, words)
			}
			r.lock.Lock.UnlockStripes(r.lock.All())
		})
	}
	r.workers.Pace(r.cost(len(words)))
}

// cost returns about how long a task on that many words holds workers up.
func (r *Register) cost(words int) time.Duration {
	return taskCost + time.Duration(words)*wordCost + time.Duration(words/8*len(r.rows))*lineCost
}

// copyOut may race with a worker under WhileIdle, which then discards what it read.
//
//go:norace
func (r *Register) copyOut(from int, words []uint64) {
	for i, word := range r.cells[from:][:len(words)] {
		words[i] = word
	}
	if r.rows != nil {
		for i := range words {
			words[i] = (words[i] + r.added(from+i)) & r.mask()
		}
	}
}

// added returns the sum of a cell's column in the workers' rows.
func (r *Register) added(index int) (sum uint64) {
	for _, row := range r.rows {
		sum += atomic.LoadUint64(&row[index])
	}
	return sum
}

func (r *Register) mask() uint64 { return ^uint64(0) >> (64 - r.width) }

// subtract takes what copyOut found from the cells. What workers have added to their rows since then stays.
func (r *Register) subtract(from int, words []uint64) {
	cells := r.cells[from:][:len(words)]
	for i, word := range words {
		if word != 0 { // a store would make the kernel back a page that nothing has written to
			storeWord(&cells[i], cells[i]-word)
		}
	}
}

// storeWord is one aligned store, which another worker may be loading without the lock if the program
// only reads the register. An atomic store would take twenty times as long.
//
//go:norace
func storeWord(at *uint64, word uint64) { *at = word }

// Write sets a cell to a big-endian value of any length. As in bmv2, bits beyond the width are cut.
func (r *Register) Write(index int, value []byte) error {
	if err := checkIndex(index, r.size); err != nil {
		return err
	}
	return r.WriteRange(index, index+1, value)
}

// WriteRange sets the cells from start up to, and not including, end.
func (r *Register) WriteRange(start, end int, value []byte) error {
	if start < 0 || start > end || end > r.size {
		return refuse(InvalidIndex, "cells %d up to %d are not a range within the size, %d", start, end, r.size)
	}
	limbs, _ := toLimbs(value, r.width)
	for ; start < end; start += r.cellsInPiece() {
		from, to := start*r.limbs, min(start+r.cellsInPiece(), end)*r.limbs
		ticket := r.workers.Post(func() { r.fill(from, to, limbs) })
		if to-from > r.limbs {
			r.workers.Finish(ticket) // or long tasks would pile up before a sleeping worker's next packet
		}
		r.workers.Pace(r.cost(to - from))
	}
	return nil
}

// Reset sets every cell to zero.
func (r *Register) Reset() { _ = r.WriteRange(0, r.size, nil) }

// WriteCells is the inverse of ReadCells. No value may be wider than a cell.
func (r *Register) WriteCells(first int, words []uint64) {
	from := first * r.limbs
	for piece := range slices.Chunk(words, r.cellsInPiece()*max(1, r.limbs)) {
		r.workers.Run(func() { r.fill(from, from+len(piece), piece) })
		r.workers.Pace(r.cost(len(piece)))
		from += len(piece)
	}
}

// fill repeats a pattern over the words between two offsets. It leaves alone the pages that have it already.
func (r *Register) fill(from, to int, pattern []uint64) {
	r.lock.Lock.LockStripes(r.lock.All())
	for k, value := range pattern {
		for at := from + k; at < to; at += len(pattern) {
			if word := value - r.added(at); r.cells[at] != word {
				storeWord(&r.cells[at], word)
			}
		}
	}
	r.lock.Lock.UnlockStripes(r.lock.All())
}
