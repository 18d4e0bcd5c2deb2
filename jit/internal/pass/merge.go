package pass

import "github.com/bmx-switch/bmx/jit/internal/ir"

// merge makes one store of two that follow each other and are neighbours in a header, if they share a
// byte. That saves reading the byte back.
func merge(u *ir.Unit) {
	for _, b := range u.Blocks() {
		for i := 1; i < len(b.Instrs); i++ {
			earlier, later := b.Instrs[i-1], b.Instrs[i]
			if earlier.Kind != ir.Store || later.Kind != ir.Store || earlier.Disturbs(later.Args[0]) {
				continue
			}
			high, low := earlier, later
			if later.At.Off < earlier.At.Off {
				high, low = later, earlier
			}
			at := high.At
			at.Width += low.At.Width
			if at.Header != low.At.Header || at.AfterVarbit != low.At.AfterVarbit || at.Off+high.At.Width != low.At.Off ||
				low.At.Off%8 == 0 || at.Off%8+at.Width > 64 {
				continue
			}
			value := ir.Binary(ir.Or, ir.BinaryK(ir.Shl, ir.Low(high.Args[0], high.At.Width), uint64(low.At.Width)), ir.Low(low.Args[0], low.At.Width))
			later.At, later.Args[0], b.Instrs[i-1] = at, value, nil
		}
		compact(b)
	}
}
