package lower_test

import (
	"testing"

	"github.com/bmx-switch/bmx/jit/internal/golden"
)

func TestProgramsLowerToTheirGoldenIR(t *testing.T) {
	for _, name := range golden.Programs {
		u, _ := golden.Lower(t, name)
		golden.Check(t, name, u.String())
	}
}
