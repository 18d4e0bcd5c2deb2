package extern

import "sync/atomic"

// Register is an array of cells of any width.
type Register struct {
	// The cells are on the heap, because compiled code keeps them without keeping the Register.
	// They hold no pointer, and a big array takes memory only where it is written to.
	cells              []uint64
	size, width, limbs int
	lock               *Lock
}

// NewRegister returns size cells at zero. lock is what workers hold while they write any register.
func NewRegister(size, width int, lock *Lock) *Register {
	limbs := limbCount(width)
	return &Register{cells: make([]uint64, size*limbs), size: size, width: width, limbs: limbs, lock: lock}
}

// Size returns the number of cells.
func (r *Register) Size() int { return r.size }

// Width returns the bits of a cell.
func (r *Register) Width() int { return r.width }

// Cells returns ceil(width/64) words for each cell, the lowest first. It is never reallocated.
// Whoever writes to it holds the lock.
func (r *Register) Cells() []uint64 { return r.cells }

// Read returns a cell as ceil(width/8) big-endian bytes.
func (r *Register) Read(index int) ([]byte, error) {
	if err := checkIndex(index, r.size); err != nil {
		return nil, err
	}
	limbs := make([]uint64, r.limbs)
	r.lock.Lock()
	copy(limbs, r.cells[index*r.limbs:])
	r.lock.Unlock()
	return toBytes(limbs, r.width), nil
}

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
	const turn = 1024 // cells written before the workers get the lock again
	for ; start < end; start += turn {
		r.fill(r.cells[start*r.limbs:min(start+turn, end)*r.limbs], limbs)
	}
	return nil
}

// Reset sets every cell to zero.
func (r *Register) Reset() { _ = r.WriteRange(0, r.size, nil) }

func (r *Register) fill(cells, limbs []uint64) {
	r.lock.Lock()
	defer r.lock.Unlock()
	for ; len(cells) > 0; cells = cells[len(limbs):] {
		for i, limb := range limbs {
			// A worker that only reads may do so without the lock. Untouched pages stay untouched.
			if cells[i] != limb {
				atomic.StoreUint64(&cells[i], limb)
			}
		}
	}
}
