package stf

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

// Replay prints each statement of a script, followed by its results. What it prints is itself a
// script, which Test passes.
type Replay struct {
	Batch int  // the most consecutive packets that enter together
	Trace bool // also print each packet's trace, as comments
	Out   io.Writer
	// Refused is told of each statement that could not be run. The script goes on.
	Refused func(line int, err error)
}

// Run runs a script on a synchronous switch. Its error is one of reading or writing.
func (r Replay) Run(sw *engine.Switch, script io.Reader) error {
	run := &replaying{Replay: r, session: newSession(sw), out: bufio.NewWriterSize(r.Out, 64<<10)}
	defer run.close()
	if r.Trace {
		stop, err := sw.Trace(engine.Tracer{Deliver: run.printTrace})
		if err != nil {
			return err
		}
		defer stop()
	}
	var failure error
	for st, err := range statements(flushingReader{script, run.out}) {
		failure = err
		if err == nil {
			run.statement(st)
		}
	}
	run.inject()
	if err := run.out.Flush(); err != nil {
		return err
	}
	return failure
}

// flushingReader shows the results so far before it waits for more input, so that a program at the
// other end of two pipes can hold a conversation.
type flushingReader struct {
	in  io.Reader
	out *bufio.Writer
}

func (f flushingReader) Read(p []byte) (int, error) {
	if err := f.out.Flush(); err != nil {
		return 0, err
	}
	return f.in.Read(p)
}

type replaying struct {
	Replay
	*session
	out       *bufio.Writer
	pending   []engine.Frame
	firstLine int // of the pending packets
}

func (r *replaying) statement(st statement) {
	switch st.verb {
	case "expect", replyMark:
	case "packet":
		frame, err := st.frame()
		if err != nil {
			r.inject()
		}
		fmt.Fprintln(r.out, st.text)
		if err != nil {
			r.reply(st.line, "", err)
			return
		}
		r.pending = append(r.pending, frame)
		if len(r.pending) == 1 {
			r.firstLine = st.line
		}
		if len(r.pending) >= r.Batch {
			r.inject()
		}
	case "wait", "no_packet", "check_counter":
		r.inject()
		fmt.Fprintln(r.out, st.text)
	default:
		r.inject()
		fmt.Fprintln(r.out, st.text)
		reply, err := r.command(st)
		r.reply(st.line, reply, err)
	}
}

func (r *replaying) reply(line int, reply string, err error) {
	r.printBehind(replyMark+" ", shownReply(reply, err))
	if err != nil {
		_ = r.out.Flush() // keeps the two streams in order; a failure stays with the writer
		r.Refused(line, err)
	}
}

// shownReply gives a refusal that has no reply of bmv2's a line of its own.
func shownReply(reply string, err error) string {
	if err != nil && strings.TrimSpace(reply) == "" {
		return "Error: " + err.Error()
	}
	return reply
}

func (r *replaying) printBehind(mark, text string) {
	for line := range strings.Lines(text) {
		fmt.Fprintln(r.out, mark+strings.TrimSuffix(line, "\n"))
	}
}

func (r *replaying) inject() {
	if len(r.pending) == 0 {
		return
	}
	sent, err := r.sw.Inject(r.pending...)
	r.pending = r.pending[:0]
	for _, frame := range sent {
		fmt.Fprintf(r.out, "expect %d %x $\n", frame.Port, frame.Data)
	}
	r.reply(r.firstLine, "", err)
}

// printTrace runs inside Inject, so it has the writer to itself.
func (r *replaying) printTrace(t *engine.Trace) {
	var text strings.Builder
	if t.Inherited > 0 {
		text.WriteString("a copy goes on:\n")
	}
	text.WriteString(ctl.FormatTrace(r.sw, t))
	r.printBehind("#   ", text.String())
}
