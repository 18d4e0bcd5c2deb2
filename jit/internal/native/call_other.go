//go:build !amd64

package native

const supported = false

func call(uint64, *uint64, uint64) uint64 { panic("native: no machine code on this architecture") }
