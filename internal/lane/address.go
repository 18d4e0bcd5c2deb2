package lane

import "unsafe"

// Columns carry addresses as plain words, so that storing one needs no write barrier. An address is
// safe to follow because it points into mapped memory, or into a pointer-free heap object that its
// owner keeps alive until the batch ends, and Go moves neither.

// Pointer turns an address back into a pointer, which the race detector's pointer check cannot follow.
//
//go:nocheckptr
func Pointer(addr uint64) unsafe.Pointer { return unsafe.Add(nil, addr) }

// Address returns the address of p, which must not be on a stack.
func Address[T any](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

// Word returns the word at addr.
func Word(addr uint64) *uint64 { return (*uint64)(Pointer(addr)) }

// Bytes returns the n bytes at addr.
func Bytes(addr uint64, n int) []byte { return unsafe.Slice((*byte)(Pointer(addr)), n) }
