package table

import "github.com/bmx-switch/bmx/internal/table/memory"

// index finds an entry's slot from the hash of its key, for the control side. It probes linearly.
// A cell is a hash above a slot plus one, or 0.
type index struct {
	region *memory.Region
	cells  []uint64
	count  int
}

func (x *index) home(cell uint64) int { return int(cell >> 32 * uint64(len(x.cells)) >> 32) }

func (x *index) next(i int) int { return (i + 1) & (len(x.cells) - 1) }

func indexCell(hash, slot uint32) uint64 { return uint64(hash)<<32 | uint64(slot+1) }

// find returns the first slot with that hash that is wanted.
func (x *index) find(hash uint32, wanted func(slot uint32) bool) (slot uint32, ok bool) {
	if x.count == 0 {
		return 0, false
	}
	for i := x.home(indexCell(hash, 0)); x.cells[i] != 0; i = x.next(i) {
		if cell := x.cells[i]; uint32(cell>>32) == hash && wanted(uint32(cell)-1) {
			return uint32(cell) - 1, true
		}
	}
	return 0, false
}

// reserve makes room for one more cell, if there is memory for that.
func (x *index) reserve() bool {
	if 4*(x.count+1) <= 3*len(x.cells) {
		return true
	}
	old, size := *x, max(128, 2*len(x.cells))
	region := memory.NewRegion(8 * size)
	if _, ok := region.Grow(8 * size); !ok {
		return false
	}
	x.region, x.cells = region, region.Words(size)
	for _, cell := range old.cells {
		if cell != 0 {
			x.place(cell)
		}
	}
	old.release()
	return true
}

// add follows reserve.
func (x *index) add(hash, slot uint32) {
	x.count++
	x.place(indexCell(hash, slot))
}

func (x *index) place(cell uint64) {
	i := x.home(cell)
	for x.cells[i] != 0 {
		i = x.next(i)
	}
	x.cells[i] = cell
}

// remove closes the gap by moving back each later cell that may stand in it.
func (x *index) remove(hash, slot uint32) {
	x.count--
	gap, mask := x.home(indexCell(hash, slot)), len(x.cells)-1
	for x.cells[gap] != indexCell(hash, slot) {
		gap = x.next(gap)
	}
	for i := x.next(gap); x.cells[i] != 0; i = x.next(i) {
		if (i-x.home(x.cells[i]))&mask >= (i-gap)&mask {
			x.cells[gap], gap = x.cells[i], i
		}
	}
	x.cells[gap] = 0
}

func (x *index) release() {
	if x.region != nil {
		x.region.Release()
	}
}
