package stf

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/engine"
)

// oneAtATime, as a case's first line, says that its results depend on packets not sharing a batch.
const oneAtATime = "# one packet at a time"

// Test checks the expectations of scripts.
type Test struct {
	// Open returns a new synchronous switch that runs the case's program. A case that fails is run
	// again with tracing, to name the fields that differ; the verdict is always the fast program's.
	Open  func() (*engine.Switch, error)
	Batch int // the most consecutive packets that enter together
	// NamedPortsOnly ignores what leaves by a port that the script never names, as p4c's runner does.
	NamedPortsOnly bool
}

// Failure is an expectation that was not met, or a statement that could not be run.
type Failure struct {
	Line    int
	Summary string
	Details []string
}

// Result is what came of a case. It passed if there are no Failures.
type Result struct {
	Sent, Expected int // packets
	Failures       []Failure
}

// Run runs a case. Its error means that the case could not be run at all.
func (t Test) Run(script []byte) (Result, error) {
	if bytes.HasPrefix(script, []byte(oneAtATime)) {
		t.Batch = 1
	}
	var list []statement
	for st, err := range statements(bytes.NewReader(script)) {
		if err != nil {
			return Result{}, err
		}
		list = append(list, st)
	}
	if len(list) == 0 {
		return Result{}, errors.New("the case has no statements; add `packet PORT HEX` and `expect PORT HEX` lines")
	}
	run, err := t.run(list, false)
	if err != nil {
		return Result{}, err
	}
	if mismatches := run.mismatches(); len(mismatches) > 0 {
		traced, err := t.run(list, true)
		if err != nil {
			return Result{}, err
		}
		for _, m := range mismatches {
			run.Failures = append(run.Failures, m.explain(traced.traces))
		}
	}
	slices.SortStableFunc(run.Failures, func(a, b Failure) int { return cmp.Compare(a.Line, b.Line) })
	return run.Result, nil
}

// departure is a packet that left the switch.
type departure struct {
	engine.Frame
	cause int // the line of the packet that caused it, or of the first in its batch
}

// trial is one run of a case.
type trial struct {
	Test
	*session
	Result
	pending    []engine.Frame
	cause      int   // the line of the first pending packet
	packets    []int // the line of each packet
	patterns   []pattern
	departures []departure
	namedPorts map[uint32]bool
	traces     map[int][]*engine.Trace // by cause
}

func (t Test) run(list []statement, traced bool) (_ *trial, err error) {
	sw, err := t.Open()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, sw.Close()) }()
	r := &trial{Test: t, session: newSession(sw), namedPorts: map[uint32]bool{}, traces: map[int][]*engine.Trace{}}
	defer r.close()
	if traced {
		stop, err := sw.Trace(engine.Tracer{Deliver: func(t *engine.Trace) { r.traces[r.cause] = append(r.traces[r.cause], t) }})
		if err != nil {
			return nil, err
		}
		defer stop()
	}
	for i, st := range list {
		r.fail(st.line, r.statement(st, list[i+1:]))
	}
	r.inject()
	return r, nil
}

func (r *trial) fail(line int, err error) {
	if err != nil {
		r.Failures = append(r.Failures, Failure{Line: line, Summary: err.Error()})
	}
}

func (r *trial) statement(st statement, following []statement) error {
	switch st.verb {
	case replyMark:
		return nil
	case "expect":
		p, err := st.pattern()
		if err == nil {
			r.patterns, r.namedPorts[p.port] = append(r.patterns, p), true
			r.Expected++
		}
		return err
	case "packet":
		frame, err := st.frame()
		if err != nil {
			return err
		}
		r.pending = append(r.pending, frame)
		if len(r.pending) == 1 {
			r.cause = st.line
		}
		r.packets, r.namedPorts[frame.Port] = append(r.packets, st.line), true
		r.Sent++
		if len(r.pending) >= r.Batch {
			r.inject()
		}
		return nil
	}
	r.inject()
	switch st.verb {
	case "wait", "no_packet": // nothing is under way now, and any packet that is not expected fails the case
		return nil
	case "check_counter":
		return r.checkCounter(st)
	}
	return r.checkCommand(st, following)
}

// checkCommand compares a command's reply with the one that the case gives. A case that gives none
// asks only that the command is not refused.
func (r *trial) checkCommand(st statement, following []statement) error {
	reply, err := r.command(st)
	if len(following) == 0 || following[0].verb != replyMark {
		return err
	}
	var want, got []string
	for _, line := range following {
		if line.verb != replyMark {
			break
		}
		if line.rest != "" {
			want = append(want, line.rest)
		}
	}
	for line := range strings.Lines(shownReply(reply, err)) {
		line = tidy(line)
		if line != "" {
			got = append(got, line)
		}
	}
	if !slices.Equal(want, got) {
		failure := Failure{Line: st.line, Summary: "the reply to `" + st.text + "` differs"}
		for _, line := range want {
			failure.Details = append(failure.Details, "want "+line)
		}
		for _, line := range got {
			failure.Details = append(failure.Details, "got  "+line)
		}
		r.Failures = append(r.Failures, failure)
	}
	return nil
}

func (r *trial) inject() {
	if len(r.pending) == 0 {
		return
	}
	sent, err := r.sw.Inject(r.pending...)
	r.pending = r.pending[:0]
	r.fail(r.cause, err)
	for _, frame := range sent {
		r.departures = append(r.departures, departure{frame, r.cause})
	}
}

// Describe returns lines for the first few failures. Each starts with its place, as a compiler's errors do.
func (r Result) Describe(name string, most int) []string {
	var lines []string
	for i, f := range r.Failures {
		if i == most {
			return append(lines, fmt.Sprintf("%s: and %d more", name, len(r.Failures)-most))
		}
		lines = append(lines, fmt.Sprintf("%s:%d: %s", name, f.Line, f.Summary))
		for _, detail := range f.Details {
			lines = append(lines, "    "+detail)
		}
	}
	return lines
}
