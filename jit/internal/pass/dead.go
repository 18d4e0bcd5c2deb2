package pass

import "github.com/bmx-switch/bmx/jit/internal/ir"

// dead removes what computes a value that nothing reads: unused metadata, timestamps and lengths.
func dead(u *ir.Unit) {
	blocks := u.Blocks()
	live := u.Live(blocks)
	for _, b := range blocks {
		live.Scan(b, func(i int) { b.Instrs[i] = nil })
		compact(b)
	}
}
