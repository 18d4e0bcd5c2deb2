package backend

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/spin"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Stripes returns the stripes of the registers' lock that some instructions need: one for a cell that a
// constant names, and otherwise the array's. A stage takes them all at once, so workers cannot deadlock.
func Stripes(inst *state.Instance, shared []*ir.Instr) (stripes spin.Stripes) {
	if inst.Config.Workers == 1 {
		return 0 // only workers take the lock
	}
	for _, in := range shared {
		spec, isRegister := in.Data.(*program.Register)
		switch {
		case !isRegister:
			stripes |= spin.Other
		case inst.Registers[spec.Index].Private():
		case in.Args[0].Op == ir.Const:
			stripes |= inst.Registers[spec.Index].Lock().Of(in.Args[0].K)
		default:
			stripes |= inst.Registers[spec.Index].Lock().All()
		}
	}
	return stripes
}

// Hold gives back the stripes that the worker has, and takes others, unless they are the same.
func (r *Runtime) Hold(stripes spin.Stripes) {
	if stripes != r.held {
		r.changeStripes(stripes)
	}
}

func (r *Runtime) changeStripes(stripes spin.Stripes) {
	if r.held != 0 {
		r.Instance.RegisterLock.UnlockStripes(r.held)
	}
	if stripes != 0 {
		r.Instance.RegisterLock.LockStripes(stripes)
	}
	r.held = stripes
}
