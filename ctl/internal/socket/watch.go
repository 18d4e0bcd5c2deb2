package socket

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/bmx-switch/bmx/ctl/internal/capture"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/ctl/internal/tracing"
	"github.com/bmx-switch/bmx/engine"
)

// traceRate is the most packets a second that a trace examines. A traced packet is slow, and a field
// can be tested only afterwards, so a trace without a limit would throttle a busy switch.
const traceRate = 10000

// watch serves a trace or a capture, which is a connection's last request.
func (c *client) watch(kind ctlwire.Kind, payload []byte) error {
	if !c.owner {
		return errors.New("traces and captures need the switch's Unix socket; run bmxctl beside the switch, as its user")
	}
	var run func(context.Context) error
	var err error
	if kind == ctlwire.KindTrace {
		var request ctlwire.Trace
		err, run = json.Unmarshal(payload, &request), func(ctx context.Context) error { return c.trace(ctx, request) }
	} else {
		var request ctlwire.Capture
		err, run = json.Unmarshal(payload, &request), func(ctx context.Context) error { return c.capture(ctx, request) }
	}
	if err != nil {
		return err
	}
	// The reader ends with the connection, at the latest.
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		defer cancel()
		_, _, _ = c.conn.Read()
	}()
	if err := run(ctx); err != nil {
		return err
	}
	if err := c.conn.Write(ctlwire.KindDone, nil); err != nil {
		return err
	}
	return io.EOF
}

func (c *client) note(format string, args ...any) error {
	return c.conn.Write(ctlwire.KindNote, fmt.Appendf(nil, format, args...))
}

func (c *client) trace(ctx context.Context, request ctlwire.Trace) error {
	p, err := c.device.Running()
	if err != nil {
		return err
	}
	filter, err := tracing.ParseFilter(p.Program, request.Filter)
	if err != nil {
		return err
	}
	tap, err := tracing.Start(c.device.Engine(), tracing.Options{
		Filter: filter, Count: request.Count, PerSecond: traceRate, JSON: request.Format == ctlwire.JSON,
	})
	if err != nil {
		return err
	}
	defer tap.Close()
	if err := c.note("tracing; Ctrl-C stops"); err != nil {
		return err
	}
	if err := tap.Write(ctx, c.conn.Writer(ctlwire.KindOutput)); err != nil {
		return err
	}
	if lost := tap.Lost(); lost > 0 && request.Count == 0 {
		return c.note("%d more traces came too fast to be shown; narrow the filter", lost)
	}
	return nil
}

func (c *client) capture(ctx context.Context, request ctlwire.Capture) error {
	port, err := findPort(c.device.Engine(), request.Port)
	if err != nil {
		return err
	}
	tap, err := c.device.Engine().Capture(port.Number)
	if err != nil {
		return err
	}
	defer tap.Close()
	if err := c.note("capturing on port %d (%s); Ctrl-C stops", port.Number, port.Name); err != nil {
		return err
	}
	options := capture.Options{In: request.In, Out: request.Out, Count: request.Count, Snaplen: request.Snaplen}
	written, err := capture.Write(ctx, c.conn.Writer(ctlwire.KindData), tap, options)
	if err != nil {
		return err
	}
	return c.note("%d packets captured, %d missed", written, tap.Lost())
}

// findPort takes a port's number or its interface's name.
func findPort(sw *engine.Switch, word string) (engine.PortStatus, error) {
	if n, ok := literal.Count(word); ok {
		word = strconv.FormatUint(n, 10)
	}
	ports := sw.Ports()
	for _, port := range ports {
		if strconv.FormatUint(uint64(port.Number), 10) == word {
			return port, nil
		}
	}
	for _, port := range ports {
		if port.Name == word {
			return port, nil
		}
	}
	return engine.PortStatus{}, fmt.Errorf("there is no port %s; `bmxctl ports` lists them", names.Quote(word))
}
