package rcu_test

import (
	"testing"

	"github.com/bmx-switch/bmx/internal/rcu"
)

func TestStampWaitsOnlyForEarlierBatches(t *testing.T) {
	d := rcu.New(2)
	d.Reader(0).Enter()
	s := d.Stamp()
	d.Passed(s) // asking starts the stamp's epoch
	d.Reader(1).Enter()
	if d.Passed(s) {
		t.Fatal("passed while an earlier batch was running")
	}
	d.Reader(0).Exit()
	if !d.Passed(s) {
		t.Fatal("held back by a later batch")
	}
}
