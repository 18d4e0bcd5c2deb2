package tracetext

import (
	"bytes"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/internal/trace"
)

// WithEntries returns a copy of the events in which each hit names its entry. Packets learn only an
// entry's action, so the key is looked up again here. A hit whose entry has changed since stays unnamed.
func WithEntries(sw *engine.Switch, events []trace.Event) []trace.Event {
	running := sw.Program()
	if running == nil {
		return events
	}
	tables := running.Instance().Tables
	events = slices.Clone(events)
	for i, event := range events {
		if event.Kind != trace.Table || event.Result != "hit" {
			continue
		}
		at := slices.IndexFunc(tables, func(t *table.Table) bool { return t.Spec.Name == event.Name })
		if at < 0 {
			continue
		}
		entry, ok := tables[at].Match(valuesOf(event))
		if ok && ran(entry.Target, events[i+1:]) {
			events[i].Entry = &trace.Entry{Handle: entry.Handle, Key: notation.Key(tables[at].Spec, entry)}
		}
	}
	return events
}

func valuesOf(e trace.Event) [][]byte {
	values := make([][]byte, len(e.Fields))
	for i, f := range e.Fields {
		values[i] = f.Value
	}
	return values
}

// ran reports whether the next action of a trace can be the target's.
func ran(to table.Target, following []trace.Event) bool {
	next := slices.IndexFunc(following, func(e trace.Event) bool { return e.Kind == trace.Action })
	if to.Kind != table.ToAction || next < 0 {
		return true
	}
	return following[next].Name == to.Action.Name && slices.EqualFunc(valuesOf(following[next]), to.Data, bytes.Equal)
}
