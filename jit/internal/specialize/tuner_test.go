package specialize

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/golden"
)

// oneTable is a Target that notes what it is told.
type oneTable struct {
	*table.Table
	compiles    int
	specialised bool
	meanwhile   func()
}

func (o *oneTable) Compile(snapshot func(*table.Table) *table.Snapshot) func() {
	o.compiles++
	s := snapshot(o.Table)
	if o.meanwhile != nil {
		o.meanwhile()
	}
	return func() { o.specialised = s != nil }
}

func (o *oneTable) UseGeneral() { o.specialised = false }

func newOneTable(t *testing.T) (target *oneTable, update func()) {
	_, instance := golden.Lower(t, "table")
	target = &oneTable{Table: instance.Tables[0]}
	return target, func() {
		if err := target.SetDefault(table.Target{Action: target.Spec.Default.Action}); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAnUpdateUndoesTheVersionAndDoesNotCompile(t *testing.T) {
	target, update := newOneTable(t)
	tuner := NewTuner(target, false)
	defer tuner.Stop()
	tuner.Poll()
	if !target.specialised {
		t.Fatal("the first poll did not specialise")
	}
	update()
	if target.specialised || target.compiles != 1 {
		t.Fatalf("after an update: %+v", target)
	}
	target.meanwhile = update
	tuner.Poll()
	if target.specialised {
		t.Fatal("a version was used although its table changed while it was compiled")
	}
	target.meanwhile = nil
	tuner.Poll()
	tuner.Poll()
	if !target.specialised || target.compiles != 3 {
		t.Fatalf("once the table is left alone: %+v", target)
	}
}

func TestABusyTableIsLeftAloneUntilItIsQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		target, update := newOneTable(t)
		tuner := NewTuner(target, false)
		defer tuner.Stop()
		pass := func(d time.Duration, each func()) {
			for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
				each()
				tuner.Poll()
			}
		}
		pass(10*quiet, update)
		if target.specialised || target.compiles > patience+2 {
			t.Fatalf("under steady updates: %+v", target)
		}
		pass(3*quiet, func() {})
		if !target.specialised {
			t.Fatal("a table that became quiet was not specialised again")
		}
	})
}
