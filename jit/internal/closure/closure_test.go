package closure

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/jit/internal/backend"
	"github.com/bmx-switch/bmx/jit/internal/golden"
	"github.com/bmx-switch/bmx/jit/internal/layout"
	"github.com/bmx-switch/bmx/jit/internal/pass"
)

// A golden file has where each variable lives, the closures of each block, and what becomes of a batch.
func TestProgramsGetTheirGoldenClosures(t *testing.T) {
	pool, err := packet.NewPool(packet.Config{Small: 256, Large: 8})
	if err != nil {
		t.Fatal(err)
	}
	defer pool.Close()
	cache := pool.NewCache()
	for _, name := range golden.Programs {
		u, instance := golden.Optimized(t, name, pass.ForMachineCode)
		code := New(layout.New(u))
		x := code.NewMachine(backend.Config{Instance: instance, Cache: cache}).(*machine)
		var out strings.Builder
		for _, v := range u.Vars {
			if home := code.home[v.ID]; home >= 0 {
				fmt.Fprintf(&out, "%v: %s %d\n", v, map[bool]string{true: "mask", false: "column"}[v.IsFlag()], home)
			}
		}
		for i, s := range x.stages {
			for k, b := range s.blocks {
				fmt.Fprintf(&out, "%s block %d: %d closures, then %d or %d\n", u.Stages[i].Name, k, len(b.ops), b.yes, b.no)
			}
		}
		frames := []string{"\x12\x01\xaa\xbb\x00\x50payload", "\x34\x01\xcc\xdd\xff\xffpayload", "\x56\x02\xee\xffpayload"}
		var pkts []packet.Packet
		for _, frame := range frames {
			p, _ := cache.From([]byte(frame))
			pkts = append(pkts, p)
		}
		x.Load(pkts)
		x.Run(0, 0b111)
		x.Run(1, 0b111)
		for i, frame := range frames {
			fmt.Fprintf(&out, "%x becomes %x\n", frame, x.Packet(uint8(i)).Bytes())
		}
		golden.Check(t, name, out.String())
	}
}
