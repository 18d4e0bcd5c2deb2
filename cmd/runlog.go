package cmd

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/logging"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/throttle"
)

const (
	maxLogFiles       = 10000
	messagesPerSecond = 100
)

// redirectLog follows --log-file, and returns where traces go, or nil if they are not wanted.
func (env *environment) redirectLog(c *cli.Context, r *running) (io.Writer, error) {
	var traces io.Writer
	if c.Bool("log-console") {
		traces = c.App.Writer
	}
	if name := c.String("log-file"); name != "" {
		file, err := logging.OpenFile(name, int64(c.Uint("log-file-max-size")), int(c.Uint("log-file-max-files")))
		if err != nil {
			return nil, fmt.Errorf("--log-file: %w; name a file in a folder that you may write to", err)
		}
		async, stderr := newAsyncWriter(c, file), env.log
		async.Failed = func(err error) {
			stderr.Error().Msgf("--log-file: cannot write %s.txt: %v; the switch goes on, and its log resumes when that is mended", name, err)
		}
		r.closers, traces = append(r.closers, file, closerFunc(async.Drain)), async
		if env.log, err = logging.New(async, c.String("log-format"), c.String("log-level")); err != nil {
			return nil, err
		}
	}
	r.log = env.log
	// As in bmv2, traces are debug messages, and a level that is not given lets them through.
	if traces == nil || c.IsSet("log-level") && r.log.GetLevel() > zerolog.DebugLevel {
		return nil, nil
	}
	if c.String("log-format") == "json" {
		return logging.New(traces, "json", "debug") // a logger makes a record of each write
	}
	return traces, nil
}

// deferredLog returns a way to log for those who must not wait for the log's reader: admit says
// whether a line is within the rate, and write leaves it to another goroutine.
func (r *running) deferredLog(log zerolog.Logger, level zerolog.Level) (admit func() bool, write func(line string)) {
	lines, closed, ended := make(chan string, 4*messagesPerSecond), make(chan struct{}), make(chan struct{})
	var lost atomic.Uint64
	write = func(line string) {
		select {
		case lines <- line:
		default:
			lost.Add(1)
		}
	}
	gate := throttle.New(messagesPerSecond, func(skipped uint64) {
		write(fmt.Sprintf("skipped %d more lines; the log shows %d a second", skipped, messagesPerSecond))
	})
	r.onClose(func() {
		gate.Flush()
		close(closed)
		<-ended
	})
	go func() {
		defer close(ended)
		for open := true; open || len(lines) > 0; {
			select {
			case line := <-lines:
				log.WithLevel(level).Msg(line)
			case <-closed:
				open = false
			}
			if n := lost.Swap(0); n > 0 {
				log.WithLevel(level).Msgf("skipped %d lines, which came faster than the log took them", n)
			}
		}
	}()
	return gate.Admit, write
}

// logWrites returns what ctl calls for a new pipeline and for writes to tables. It keeps to a rate itself.
func (r *running) logWrites() func(front, text string) {
	if r.log.GetLevel() > zerolog.InfoLevel {
		return nil
	}
	_, write := r.deferredLog(r.log, zerolog.InfoLevel)
	return func(front, text string) {
		if front != "" {
			text = front + ": " + text
		}
		write(text)
	}
}

// logMessages returns what workers call for a program's log_msg and failed assertions.
func (r *running) logMessages() func(message []byte) {
	if r.log.GetLevel() > zerolog.InfoLevel {
		return nil
	}
	admit, write := r.deferredLog(r.log.With().Str("from", "program").Logger(), zerolog.InfoLevel)
	return func(message []byte) {
		if admit() {
			write(string(message))
		}
	}
}

// warnings returns a way to log what clients do wrong.
func (r *running) warnings() func(line string) {
	admit, write := r.deferredLog(r.log, zerolog.WarnLevel)
	return func(line string) {
		if admit() {
			write(line)
		}
	}
}

// printTotals says what became of every packet.
func printTotals(c *cli.Context, totals engine.Totals, ports []engine.PortStatus) {
	type portTotals struct {
		Port     uint32            `json:"port"`
		Name     string            `json:"name"`
		Received uint64            `json:"received"`
		Sent     uint64            `json:"sent"`
		Lost     map[string]uint64 `json:"lost_in_kernel"`
	}
	var text strings.Builder
	byPort := []portTotals{}
	for _, p := range ports {
		byPort = append(byPort, portTotals{p.Number, p.Name, p.RxPackets, p.TxPackets, p.Lost})
		fmt.Fprintf(&text, "port %d (%s): received %d, sent %d\n", p.Number, printable.String(p.Name), p.RxPackets, p.TxPackets)
		printCauses(&text, "lost in the kernel", p.Lost)
	}
	fmt.Fprintf(&text, "packets: received %d, copied %d, sent %d, dropped %d\n", totals.Received, totals.Copied, totals.Sent, totals.Dropped)
	printCauses(&text, "dropped", totals.Drops)

	if c.String("log-format") != "json" {
		fmt.Fprint(c.App.Writer, text.String())
		return
	}
	_ = json.NewEncoder(c.App.Writer).Encode(map[string]any{ // nobody is left to tell of a failure
		"message": "totals", "received": totals.Received, "copied": totals.Copied, "sent": totals.Sent,
		"dropped": totals.Dropped, "drops": totals.Drops, "ports": byPort,
	})
}

func printCauses(w io.Writer, what string, counts map[string]uint64) {
	for _, cause := range slices.Sorted(maps.Keys(counts)) {
		if counts[cause] > 0 {
			fmt.Fprintf(w, "  %s, %s: %d\n", what, printable.String(cause), counts[cause])
		}
	}
}

func (r *running) warnOfLoss(count uint64, what string) {
	if count > 0 {
		r.log.Warn().Msgf("%d %s", count, what)
	}
}
