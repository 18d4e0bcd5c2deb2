package specialize

import (
	"encoding/binary"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// The fields of a record. A table's own tag is taken apart, and its word k is field fieldSlot+k.
const (
	fieldAction = iota
	fieldHit
	fieldSlot

	// An indirect table has these in place of parameters.
	fieldList   = fieldSlot + 1 // where its list starts, or the member itself if no list is longer than one
	fieldLength = fieldSlot + 2
)

// fieldsOf takes apart the body of a table's record.
func fieldsOf(body []uint64) []uint64 {
	tag := body[0]
	return append([]uint64{tag & table.ActionMask, tag & table.Hit / table.Hit, tag >> (8 * table.SlotOffset)}, body[1:]...)
}

// records is an array of records. It leaves out the fields that all agree on, and gives each other
// field only the bytes that it needs.
type records struct {
	fields  []field
	actions map[uint64]bool
	erratic bool // see ir.Instr.Erratic
	stride  int
	address uint64
}

type field struct {
	offset, size int    // the size is 0 for a constant
	ones         uint64 // the bits that any record has
}

// sizeOf returns the bytes of the smallest load that holds some bits.
func sizeOf(ones uint64) int { return 1 << bits.Len(uint(max(bits.Len64(ones)-1, 0)/8)) }

// newRecords takes each record's fields. A record lacks those that its action does not read.
func newRecords(list [][]uint64, wholeSlots bool, data *rodata.Pool) records {
	r := records{actions: map[uint64]bool{}}
	for _, record := range list {
		r.actions[record[fieldAction]] = true
		for k, value := range record {
			if k == len(r.fields) {
				r.fields = append(r.fields, field{ones: value})
			}
			if f := &r.fields[k]; value != f.ones || f.size > 0 {
				f.ones |= value
				f.size = sizeOf(f.ones)
			}
		}
	}
	if wholeSlots {
		r.fields[fieldSlot].size = 4
	}
	for _, size := range []int{8, 4, 2, 1} { // which aligns them all
		for k := range r.fields {
			if r.fields[k].size == size {
				r.fields[k].offset, r.stride = r.stride, r.stride+size
			}
		}
	}
	if r.stride <= 64 {
		r.stride = 1 << bits.Len(uint(max(r.stride, 1)-1))
	} else {
		r.stride = (r.stride + 7) &^ 7
	}
	const front = 64 // for tagAddress
	packed := make([]byte, front+r.stride*len(list))
	var word [8]byte
	for i, record := range list {
		for k, value := range record {
			binary.LittleEndian.PutUint64(word[:], value)
			copy(packed[front+i*r.stride+r.fields[k].offset:], word[:r.fields[k].size])
		}
	}
	r.address = rodata.Add(data, packed) + front
	return r
}

// scale is what an address can multiply a handle by.
func (r *records) scale() int { return min(r.stride, 8) }

// handle returns what a variable holds to name the record with that number.
func (r *records) handle(number *ir.Expr) *ir.Expr {
	return ir.BinaryK(ir.Mul, number, uint64(r.stride/r.scale()))
}

func (r *records) field(k int, handle *ir.Var) *ir.Expr {
	if k >= len(r.fields) {
		return ir.NewConst(0) // for an action that no record names
	}
	f := r.fields[k]
	if f.size == 0 {
		return ir.NewConst(f.ones)
	}
	e := ir.NewFetch(r.address+uint64(f.offset), f.size, ir.NewRead(handle))
	e.At.Off, e.Ones = r.scale(), f.ones
	return e
}

// word returns what a Param reads.
func (r *records) word(k uint64, handle *ir.Var) *ir.Expr {
	if k > 0 {
		return r.field(fieldSlot+int(k), handle)
	}
	return ir.Binary(ir.Or, r.field(fieldAction, handle), ir.BinaryK(ir.Mul, r.field(fieldHit, handle), table.Hit))
}

// tagAddress returns an address at which a direct meter finds the slot where it would in a record of
// the table's own. It needs whole slots.
func (r *records) tagAddress(handle *ir.Var) *ir.Expr {
	first := r.address + uint64(r.fields[fieldSlot].offset) - table.SlotOffset
	return ir.BinaryK(ir.Add, ir.BinaryK(ir.Mul, ir.NewRead(handle), uint64(r.scale())), first)
}
