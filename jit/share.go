package jit

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/sharing"
)

// shareRegisters prepares a unit and its registers for several workers.
func shareRegisters(u *ir.Unit, inst *state.Instance) {
	if inst.Config.Workers == 1 {
		return
	}
	for spec, onlyAdded := range sharing.OnlyAdded(u) {
		inst.Registers[spec.Index].Place(onlyAdded)
	}
	sharing.Hoist(u, func(in *ir.Instr) bool {
		spec, ok := in.Data.(*program.Register)
		return ok && !inst.Registers[spec.Index].Private()
	})
}
