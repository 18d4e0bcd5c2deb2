//go:build !amd64

package amd64

// Supported reports whether this processor has the instructions that Assemble uses.
const Supported = false

// Call runs the code at an address for some lanes, at least one.
func Call(_, _, _ uint64) { panic("amd64: this is another processor") }
