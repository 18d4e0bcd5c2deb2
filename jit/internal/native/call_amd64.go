package native

import "golang.org/x/sys/cpu"

var supported = cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

//go:noescape
func call(entry uint64, anchor *uint64, lanes uint64) (result uint64)
