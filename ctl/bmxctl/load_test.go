package bmxctl_test

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/port/porttest"
)

// network returns the nth of 2^24 different /24 networks, which lie all over the address space.
func network(n int) uint32 { return uint32(n) * 2654435761 << 8 }

func route(n int) string {
	a := network(n)
	return fmt.Sprintf("table_add routes via %d.%d.%d.0/24 => 1", byte(a>>24), byte(a>>16), byte(a>>8))
}

func residentBytes(b *testing.B) float64 {
	debug.FreeOSMemory()
	statm, err := os.ReadFile("/proc/self/statm")
	must(b, err)
	var size, resident int
	_, err = fmt.Sscan(string(statm), &size, &resident)
	must(b, err)
	return float64(resident * os.Getpagesize())
}

// BenchmarkLoad has bmxctl load routes from a file, replies and all, while one worker forwards to
// a thousand routes as fast as it can. Run it with -benchtime 1x.
func BenchmarkLoad(b *testing.B) {
	const flows = 1000
	for _, routes := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(routes), func(b *testing.B) {
			isolate(b)
			script, err := os.Create(filepath.Join(b.TempDir(), "routes.txt"))
			must(b, err)
			defer script.Close()
			lines := bufio.NewWriter(script)
			for n := range routes {
				fmt.Fprintln(lines, route(flows+n))
			}
			must(b, lines.Flush())

			port := new(porttest.Flood)
			for n := range flows {
				port.AddFlowTo(network(n) + 1)
			}
			_, control := serve(b, "router", ctl.Config{}, map[uint32]engine.Port{1: port})
			listen(b, control)
			for b.Loop() {
				_, err := control.Run("table_clear routes")
				for n := 0; n < flows && err == nil; n++ {
					_, err = control.Run(route(n))
				}
				must(b, err)
				measureLoad(b, port, script, routes)
			}
		})
	}
}

func measureLoad(b *testing.B, port *porttest.Flood, script *os.File, routes int) {
	_, err := script.Seek(0, 0)
	must(b, err)
	cmd := command(b, "bmxctl")
	cmd.Stdin, cmd.Stderr = script, os.Stderr
	undisturbed := func() { time.Sleep(500 * time.Millisecond) }

	memory := residentBytes(b)
	before := port.RateDuring(undisturbed)
	start := time.Now()
	during := port.RateDuring(func() { must(b, cmd.Run()) })
	took := time.Since(start)
	after := port.RateDuring(undisturbed)

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(routes)/took.Seconds(), "routes/s")
	b.ReportMetric((residentBytes(b)-memory)/float64(routes), "bytes/route")
	b.ReportMetric(during/1e6, "Mpps-during")
	b.ReportMetric(100*during/before, "%-of-before")
	b.ReportMetric(100*during/after, "%-of-after")
}
