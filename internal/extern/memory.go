package extern

import (
	"fmt"
	"math"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

// reserve returns rows*columns zeroed cells, which take memory only once they are written to and
// do not count towards the collector's goal. Cell must hold no pointer. The cells go when owner
// does, so a method that uses them must keep owner alive until it returns.
func reserve[Cell, Owner any](owner *Owner, rows, columns int) ([]Cell, error) {
	var cell Cell
	size := int(unsafe.Sizeof(cell))
	if rows == 0 || columns == 0 {
		return nil, nil
	}
	if rows < 0 || columns < 0 || rows > math.MaxInt/size/columns {
		return nil, fmt.Errorf("cannot reserve %d by %d cells: make the array smaller", rows, columns)
	}
	size *= rows * columns
	mem, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		return nil, fmt.Errorf("cannot reserve %d bytes: %w: make the array smaller", size, err)
	}
	runtime.AddCleanup(owner, func(mem []byte) { _ = unix.Munmap(mem) }, mem)
	return unsafe.Slice((*Cell)(unsafe.Pointer(&mem[0])), rows*columns), nil
}
