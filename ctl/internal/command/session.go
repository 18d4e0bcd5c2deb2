// Package command is the interpreter of bmv2's simple_switch_CLI language, and of bmx's additions
// to it. Everything about a command, from its syntax to its line in the manual, is in one table.
package command

import (
	"fmt"
	"io"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/rights"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// flushAt is how much of its replies a session gathers before it writes them.
const flushAt = 64 << 10

// front is what the log calls this way in.
const front = "command"

// Session runs one client's commands, one after the other.
type Session struct {
	Format ctlwire.Format
	Files  Files
	Client rights.Client
	Logged bool // writes to tables go to the log, as a client's do

	device   *device.Device
	out      io.Writer
	pending  []byte
	writeErr error
	edit     device.Edit // while editing
	editing  bool
	standIn  *table.Table // while apply reads a line, what stands for the table that the line names
	line     int          // the number of the running command
	result   any          // what the running command has to say in JSON

	// Reused from line to line, so that a long load makes no garbage.
	words   []string
	values  []byte
	matches []program.Match
	data    [][]byte
	load    *load // made at the first ExecuteAdds, since it is large and most sessions run one command
}

// NewSession returns a session that writes text replies to out, and uses this process's files.
func NewSession(d *device.Device, out io.Writer) *Session {
	return &Session{device: d, out: out, Files: localFiles{}}
}

// Execute runs one line, which may be blank or a comment. Replies may wait until Flush. In the text
// format they lack the refusal's own Reply, which the caller prints or not.
func (s *Session) Execute(number int, line string) *Refusal {
	s.words = ctlwire.Split(s.words[:0], line)
	if len(s.words) == 0 {
		return nil
	}
	s.line, s.values, s.result = number, s.values[:0], nil
	refusal := s.dispatch(s.words[0], s.words[1:])
	if refusal != nil && s.wantsJSON() {
		s.printRefusal(refusal)
	}
	s.spill()
	return refusal
}

func (s *Session) dispatch(name string, args []string) *Refusal {
	c, err := find(name)
	if err != nil {
		return &Refusal{Reply: "*** Unknown syntax: " + strings.Join(s.words, " "), cause: err}
	}
	if err = c.checkCount(len(args)); err == nil {
		err = s.run(c, args)
	}
	if err == nil {
		return nil
	}
	return classify(c, err)
}

// run serves a command as an edit of the device, whether it writes or not.
func (s *Session) run(c *Command, args []string) error {
	return s.device.Edit(func(e device.Edit) error {
		s.edit, s.editing = e, true
		defer func() { s.editing = false }()
		err := c.run(s, args)
		if err == nil {
			s.succeed(c)
		}
		return err
	})
}

// succeed ends a command that was not refused.
func (s *Session) succeed(c *Command) {
	if c.writes && s.Logged {
		s.device.LogWrite(front, func() string { return strings.Join(s.words, " ") })
	}
	if s.wantsJSON() {
		s.printResult()
	}
}

// Print adds the caller's own text, such as a prompt, to the replies.
func (s *Session) Print(text string) {
	s.pending = append(s.pending, text...)
	s.spill()
}

// Failed reports that replies can no longer be written.
func (s *Session) Failed() bool { return s.writeErr != nil }

// Flush writes the replies so far, and returns the first error that writing has met.
func (s *Session) Flush() error {
	if len(s.pending) > 0 && s.writeErr == nil {
		_, s.writeErr = s.out.Write(s.pending)
	}
	s.pending = s.pending[:0]
	return s.writeErr
}

// spill keeps a long reply from piling up. The reader may be slow, so a command suspends its edit to
// wait. Only a command that prints flushAt by itself comes to that. Of those that write, only the ones
// that read and reset a large array do.
func (s *Session) spill() {
	switch {
	case !s.editing && len(s.pending) >= flushAt:
		_ = s.Flush() // the next Flush returns it again
	case len(s.pending) >= 2*flushAt:
		_ = s.edit.Suspend(s.Flush)
	}
}

func (s *Session) wantsText() bool { return s.Format == ctlwire.Text }
func (s *Session) wantsJSON() bool { return s.Format == ctlwire.JSON }

// printf adds a line to a text reply. It escapes the strings among its arguments, since names come
// from the program and could otherwise steer the reader's terminal.
func (s *Session) printf(format string, args ...any) {
	if !s.wantsText() {
		return
	}
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i] = printable.String(text)
		}
	}
	s.pending = append(fmt.Appendf(s.pending, format, args...), '\n')
	s.spill()
}

// tabbed is a list for printf, with bmv2's comma and tab between its items.
type tabbed []string

func (t tabbed) String() string {
	items := make([]string, len(t))
	for i, item := range t {
		items[i] = printable.String(item)
	}
	return strings.Join(items, ",\t")
}

// write adds pieces to a text reply. It is printf for the commands that loads are made of.
func (s *Session) write(pieces ...string) {
	if s.wantsText() {
		s.append(pieces...)
	}
}
