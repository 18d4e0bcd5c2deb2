package jit

import (
	"fmt"

	"github.com/bmx-switch/bmx/jit/internal/native"
)

// Backend says what a program is compiled to. Both give the same results. The zero Backend is Native
// where that can run, and Closures elsewhere.
type Backend string

// The back ends.
const (
	// Closures are Go functions, which run on any processor.
	Closures Backend = "closures"
	// Native is machine code, for x86-64 with BMI2 and AVX2.
	Native Backend = "native"
)

// Resolve returns the back end that b stands for in this process, and says why it is that one.
func (b Backend) Resolve() (used Backend, why string, err error) {
	switch b {
	case Closures:
		return b, "it was asked for", nil
	case Native:
		if err := native.Available(); err != nil {
			return "", "", fmt.Errorf("the back end %s cannot run here: %w", b, err)
		}
		return b, "it was asked for", nil
	case "":
		if err := native.Available(); err != nil {
			return Closures, err.Error(), nil
		}
		return Native, "this processor and kernel can run machine code", nil
	}
	return "", "", fmt.Errorf("there is no back end %q; the back ends are %s and %s", string(b), Closures, Native)
}
