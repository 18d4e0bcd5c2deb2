// Package tracing picks packets from a running switch, and says what the program did with them.
package tracing

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/ctl/internal/tracetext"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/trace"
)

// backlog is how many traces wait for a slow reader before more are lost.
const backlog = 1024

// Options choose the packets and the form.
type Options struct {
	Filter    Filter
	Count     int // packets; 0 for no end
	PerSecond int // 0 for no limit
	JSON      bool
	// SaysSkipped puts a line wherever packets are missing, for a log that would otherwise seem whole.
	SaysSkipped bool
}

// Tap is a trace under way.
type Tap struct {
	sw      *engine.Switch
	options Options
	traces  chan *engine.Trace
	lost    atomic.Uint64
	skipped atomic.Uint64
	said    uint64 // how many of the skipped and the lost have had their line
	stop    func()
}

// Start has the switch trace its next packets. The caller closes the Tap.
func Start(sw *engine.Switch, o Options) (*Tap, error) {
	t := &Tap{sw: sw, options: o, traces: make(chan *engine.Trace, backlog)}
	var err error
	t.stop, err = sw.Trace(engine.Tracer{
		Match: o.Filter.takesPort, PerSecond: o.PerSecond, Skipped: func() { t.skipped.Add(1) }, Deliver: t.deliver,
	})
	return t, err
}

func (t *Tap) deliver(tr *engine.Trace) {
	if !t.options.Filter.takes(tr.Events) {
		return
	}
	select {
	case t.traces <- tr:
	default:
		t.lost.Add(1)
	}
}

// Close puts the switch back on its fast path.
func (t *Tap) Close() { t.stop() }

// Lost returns how many traces found the reader too far behind.
func (t *Tap) Lost() uint64 { return t.lost.Load() }

// Skipped returns how many packets were over the rate, and so not examined.
func (t *Tap) Skipped() uint64 { return t.skipped.Load() }

func (t *Tap) saySkipped(w io.Writer) error {
	missing := t.Skipped() + t.Lost() - t.said
	if missing == 0 || !t.options.SaysSkipped {
		return nil
	}
	t.said += missing
	_, err := fmt.Fprintf(w, "skipped %d packets (%d in all); the log shows %d a second\n", missing, t.said, t.options.PerSecond)
	return err
}

// copyWait is how long the copies of the last packet are waited for, since nothing says how many
// there will be.
const copyWait = 100 * time.Millisecond

// Write writes traces until the count is reached or ctx ends, each in one call of w.
func (t *Tap) Write(ctx context.Context, w io.Writer) error {
	shown := map[uint64]bool{}
	second := time.NewTicker(time.Second)
	defer second.Stop()
	for full := false; ; {
		var tr *engine.Trace
		select {
		case <-second.C:
			if err := t.saySkipped(w); err != nil {
				return err
			}
			continue
		case tr = <-t.traces:
		case <-ctx.Done():
			t.stop()
			if len(t.traces) == 0 {
				return t.saySkipped(w)
			}
			continue
		}
		if full && !shown[tr.Packet] {
			continue
		}
		if _, err := w.Write(t.format(tr)); err != nil {
			return err
		}
		if t.options.Count > 0 {
			shown[tr.Packet] = true
			if !full && len(shown) == t.options.Count {
				var cancel func()
				ctx, cancel = context.WithTimeout(ctx, copyWait)
				defer cancel()
				full = true
			}
		}
	}
}

func (t *Tap) format(tr *engine.Trace) []byte {
	named := *tr
	named.Events = tracetext.WithEntries(t.sw, tr.Events)
	tr = &named
	if t.options.JSON {
		line, _ := json.Marshal(view(tr)) // strings and numbers always encode
		return append(line, '\n')
	}
	var text bytes.Buffer
	what := "packet"
	if tr.Inherited > 0 {
		what = "copy of packet"
	}
	fmt.Fprintf(&text, "%s %d: port %d, %d bytes, at %.6f s\n", what, tr.Packet, tr.Port, len(tr.Data), time.Duration(tr.Time).Seconds())
	_ = tracetext.Write(&text, tr.Events) // a Buffer takes everything
	return text.Bytes()
}

type eventView struct {
	trace.Event
	Fields []fieldView `json:"fields,omitempty"`
}

type fieldView struct {
	Name  string `json:"name"`
	Width int    `json:"width"`
	Value string `json:"value"`
}

func view(tr *engine.Trace) any {
	events := make([]eventView, len(tr.Events))
	for i, e := range tr.Events {
		events[i].Event = e
		for _, f := range e.Fields {
			events[i].Fields = append(events[i].Fields, fieldView{f.Name, f.Width, fmt.Sprintf("0x%x", f.Value)})
		}
	}
	return map[string]any{
		"packet": tr.Packet, "copy": tr.Inherited > 0, "port": tr.Port, "time_ns": tr.Time,
		"data": fmt.Sprintf("%x", tr.Data), "events": events,
	}
}
