package bench_test

import (
	"fmt"
	"testing"

	"github.com/bmx-switch/bmx/bench/internal/workload"
)

// BenchmarkEdgeAgainstRouter lets the two programs take turns on the same routes and packets.
func BenchmarkEdgeAgainstRouter(b *testing.B) {
	for _, c := range []struct {
		rules   int
		limited bool
	}{{0, false}, {20, false}, {0, true}, {20, true}} {
		b.Run(fmt.Sprintf("rules=%d/limited=%v", c.rules, c.limited), func(b *testing.B) {
			takeTurns(b, must(workload.Edge(workload.Router, c.rules, c.limited).Make()), must(workload.Router.Make()))
		})
	}
}
