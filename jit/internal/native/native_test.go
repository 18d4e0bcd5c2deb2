package native_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/jit/internal/golden"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/native"
	"github.com/bmx-switch/bmx/jit/internal/pass"
)

func TestProgramsGetTheirGoldenMachineCode(t *testing.T) {
	if err := native.Available(); err != nil {
		t.Skip(err)
	}
	for _, name := range golden.Programs {
		u, instance := golden.Optimized(t, name, pass.ForClosures)
		var listing, perfMap strings.Builder
		code, err := native.New(layout.New(u), instance, native.Options{PerfMap: &perfMap})
		if err != nil {
			t.Fatal(err)
		}
		if err := code.WriteAssembly(&listing); err != nil {
			t.Fatal(err)
		}
		golden.Check(t, name, listing.String())
		if !regexp.MustCompile(`^([0-9a-f]+ [0-9a-f]+ (in|e)gress: .+\n)+$`).MatchString(perfMap.String()) {
			t.Errorf("%s: the map for perf is\n%s", name, &perfMap)
		}
	}
}
