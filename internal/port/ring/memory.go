// Package ring is what ports need to share memory with the kernel or a peer: typed views of a
// mapping, system calls that take its addresses, and a lock for a ring with several writers.
package ring

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// At views the start of memory as a T. The memory is mapped, so the collector does not move it; T
// holds no pointers; and the kernel aligns what it lays out.
func At[T any](memory []byte) *T {
	_ = memory[unsafe.Sizeof(*new(T))-1]
	return (*T)(unsafe.Pointer(&memory[0]))
}

// Slice views the start of memory as n values of T, on the terms of At.
func Slice[T any](memory []byte, n int) []T {
	_ = memory[n*Size[T]()-1]
	return unsafe.Slice(At[T](memory), n)
}

// Size returns the number of bytes in a T.
func Size[T any]() int { return int(unsafe.Sizeof(*new(T))) }

// SetOption sets a socket option that is a structure.
func SetOption[T any](fd, level, name int, value *T) error {
	return unix.SetsockoptString(fd, level, name, unsafe.String((*byte)(unsafe.Pointer(value)), Size[T]()))
}

// Option reads a socket option that is a structure. An older kernel leaves its end zero.
func Option[T any](fd, level, name int) (value T, err error) {
	size := uint32(Size[T]())
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(level), uintptr(name),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		err = errno
	}
	return value, err
}
