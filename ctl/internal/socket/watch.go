package socket

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/capture"
	"github.com/bmx-switch/bmx/ctl/internal/command"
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
	if skipped := tap.Skipped(); skipped > 0 {
		if err := c.note("%d packets were skipped, since a trace examines %d a second", skipped, traceRate); err != nil {
			return err
		}
	}
	if lost := tap.Lost(); lost > 0 && request.Count == 0 {
		return c.note("%d more traces came too fast to be shown; narrow the filter", lost)
	}
	return nil
}

func (c *client) capture(ctx context.Context, request ctlwire.Capture) error {
	ports, several, err := findPorts(c.device.Engine(), request.Port)
	if err != nil {
		return err
	}
	var taps []capture.Port
	var described []string
	for _, port := range ports {
		tap, err := c.device.Engine().Capture(port.Number)
		if err != nil {
			return err
		}
		defer tap.Close()
		taps = append(taps, capture.Port{Capture: tap, Number: port.Number, Name: port.Name})
		described = append(described, fmt.Sprintf("port %d (%s)", port.Number, port.Name))
	}
	if err := c.note("capturing on %s; Ctrl-C stops", strings.Join(described, ", ")); err != nil {
		return err
	}
	options := capture.Options{In: request.In, Out: request.Out, Count: request.Count, Snaplen: request.Snaplen}
	var written int
	if several {
		written, err = capture.WritePorts(ctx, c.conn.Writer(ctlwire.KindData), taps, options)
	} else {
		written, err = capture.Write(ctx, c.conn.Writer(ctlwire.KindData), taps[0].Capture, options)
	}
	if err != nil {
		return err
	}
	missed := uint64(0)
	for _, tap := range taps {
		missed += tap.Lost()
	}
	return c.note("%d packets captured, %d missed", written, missed)
}

// findPorts takes one port, a list with commas, or "all". It reports whether that was a way to name several.
func findPorts(sw *engine.Switch, text string) (ports []engine.PortStatus, several bool, err error) {
	if port, err := findPort(sw, text); err == nil {
		return []engine.PortStatus{port}, false, nil
	}
	if all := sw.Ports(); text == "all" && len(all) > 0 {
		return all, true, nil
	}
	for word := range strings.SplitSeq(text, ",") {
		port, err := findPort(sw, strings.TrimSpace(word))
		if err != nil {
			return nil, false, err
		}
		if !slices.ContainsFunc(ports, func(p engine.PortStatus) bool { return p.Number == port.Number }) {
			ports = append(ports, port)
		}
	}
	return ports, true, nil
}

// complete returns what the last word of a line could become. Traces and captures are not commands.
func (c *client) complete(line string) (choices []string) {
	switch first, _ := ctlwire.NextWord(line); {
	case first == "trace" && first != line:
		if p, err := c.device.Running(); err == nil {
			choices = tracing.Terms(p.Program)
		}
	case first == "capture" && first != line:
		choices = []string{"all"}
		for _, port := range c.device.Engine().Ports() {
			choices = append(choices, fmt.Sprint(port.Number), port.Name)
		}
	default:
		choices = command.Complete(c.device, line)
	}
	return choices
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
