package throttle_test

import (
	"testing"

	"github.com/bmx-switch/bmx/internal/throttle"
)

func TestEveryLineIsAdmittedOrReportedAndTheGateOpensAgain(t *testing.T) {
	reports := make(chan uint64, 1000)
	gate := throttle.New(3, func(skipped uint64) { reports <- skipped })
	left := uint64(1000)
	for range 1000 {
		if gate.Admit() {
			left--
		}
	}
	if left == 0 || left > 997 {
		t.Fatalf("%d of 1000 lines were skipped", left)
	}
	for left > 0 {
		left -= <-reports
	}
	if !gate.Admit() {
		t.Error("the gate stayed shut after its report")
	}
}
