package main

import (
	"testing"

	"github.com/bmx-switch/bmx/internal/lab"
)

// These hold however slow or busy the machine is. A scenario also fails unless every packet either
// arrives or is counted as dropped.

func TestAQueueNeverExceedsItsRate(t *testing.T) {
	lab.Require(t)
	f, err := queueRate(t.Context(), 0.3)
	if err != nil {
		t.Fatal(err)
	}
	if len(f.arrivals) <= 64 || f.reordered != 0 {
		t.Fatalf("%d packets arrived, %d out of order", len(f.arrivals), f.reordered)
	}
	for n, at := range f.arrivals {
		if elapsed := at.Sub(f.started); int64(n) > elapsed.Milliseconds() {
			t.Fatalf("packet %d arrived after only %v", n, elapsed)
		}
	}
}

func TestTheHighClassLosesNothing(t *testing.T) {
	lab.Require(t)
	high, low, err := sharedPort(t.Context(), 0.2) // no more high packets than their queue holds
	if err != nil {
		t.Fatal(err)
	}
	if high.sent != 200 || high.lost() != 0 || high.reordered+low.reordered != 0 {
		t.Fatalf("the high class lost %d of %d; %d packets were out of order", high.lost(), high.sent, high.reordered+low.reordered)
	}
}

func TestECNMarksOnlyAboveTheThreshold(t *testing.T) {
	lab.Require(t)
	light, burst, err := marking(t.Context(), ecnThreshold/500.0) // too few light packets to reach it
	if err != nil {
		t.Fatal(err)
	}
	first := burst.firstMarked()
	if len(light.marked) != 0 || burst.lost() != 0 || first < ecnThreshold || first > ecnThreshold+burst.early {
		t.Fatalf("marked %v of the light load; of the burst, lost %d and marked %v", light.marked, burst.lost(), burst.marked)
	}
}

func TestACongestedPortCostsAnotherNothing(t *testing.T) {
	lab.Require(t)
	congested, other, err := neighbours(t.Context(), 0.6)
	if err != nil {
		t.Fatal(err)
	}
	if other.lost() != 0 || other.reordered+congested.reordered != 0 || len(congested.arrivals) < 10_000 {
		t.Fatalf("the other port lost %d; the deep queue delivered %d; %d packets were out of order",
			other.lost(), len(congested.arrivals), other.reordered+congested.reordered)
	}
}
