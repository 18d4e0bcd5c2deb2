package bench_test

import (
	"os"
	"testing"

	"github.com/bmx-switch/bmx/bench/internal/workload"
)

func routerInPSA() *workload.Workload {
	w := must(workload.Router.Make())
	w.Program = must(os.ReadFile("testdata/router-psa.json"))
	return w
}

func TestTheRouterInPSAGivesTheSamePackets(t *testing.T) {
	w := must(workload.Router.Make())
	if n := sameOutput(t, compiled(t, w), compiled(t, routerInPSA()), w.Traffic); n != w.Packets {
		t.Errorf("%d of %d packets were forwarded", n, w.Packets)
	}
}

func BenchmarkPSAAgainstV1Model(b *testing.B) {
	takeTurns(b, routerInPSA(), must(workload.Router.Make()))
}
