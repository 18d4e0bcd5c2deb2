package amd64

import "golang.org/x/sys/cpu"

// Supported reports whether this processor has the instructions that Assemble uses. All that have
// these have MOVBE too.
var Supported = cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasAVX2

// Call runs the code at an address for some lanes, at least one.
func Call(entry, state, lanes uint64)
