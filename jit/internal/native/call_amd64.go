package native

import "golang.org/x/sys/cpu"

var supported = cpu.X86.HasBMI2

//go:noescape
func call(entry uint64, anchor *uint64, lanes []uint8) (passed uint64)
