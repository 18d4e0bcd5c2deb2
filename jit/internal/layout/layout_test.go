package layout_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/jit/internal/golden"
	"github.com/bmx-switch/bmx/jit/internal/layout"
)

func TestProgramsGetTheirGoldenPlans(t *testing.T) {
	for _, name := range []string{"register", "rewrite"} {
		u, _ := golden.Optimized(t, name, nil)
		plan := layout.New(u)
		var out strings.Builder
		for _, h := range plan.Headers {
			fmt.Fprintf(&out, "header %d: %s\n", plan.Slot[h], h.Name)
		}
		for i, s := range plan.Stages {
			fmt.Fprintf(&out, "stage %s reads %v, and locks blocks %v\n", u.Stages[i].Name, s.Live, s.Locked)
			for _, r := range s.Regions {
				fmt.Fprintf(&out, "\tregion of blocks %v, with keys %v\n", r.Span, r.Keys)
			}
		}
		golden.Check(t, name, out.String()+u.String())
	}
}
