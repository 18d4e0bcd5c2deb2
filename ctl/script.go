package ctl

import (
	"fmt"
	"io"

	"github.com/bmx-switch/bmx/ctl/internal/command"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// AfterRefusal says how a script goes on after a line that is refused.
type AfterRefusal int

const (
	// Stop leaves the rest of the script unread.
	Stop AfterRefusal = iota
	// KeepGoing runs the rest, as simple_switch_CLI does.
	KeepGoing
	// CheckRest runs the rest only to find its other bad lines, for a switch that will not be used.
	// The lines still change the switch, but write no file.
	CheckRest
)

// RunScript runs a command from each line, and stops at the first that is refused, with an error
// that starts with the name and the line's number. The text may have blank lines and comments, a
// byte-order mark and Windows line ends, and may be UTF-16. With nil replies, none are made.
func (s *Switch) RunScript(name string, script io.Reader, replies io.Writer) error {
	var refusal error
	err := s.RunScriptFunc(name, script, replies, func(err error) AfterRefusal {
		refusal = err
		return Stop
	})
	if refusal != nil {
		return refusal
	}
	return err
}

// RunScriptFunc is RunScript, but hands each refusal to a function that decides how to go on. Its own
// error is one of reading the script or of writing the replies.
func (s *Switch) RunScriptFunc(name string, script io.Reader, replies io.Writer, refused func(error) AfterRefusal) error {
	session := command.NewSession(s.device(), replies)
	if replies == nil || replies == io.Discard {
		session.Format = ctlwire.Quiet
	}
	lines := textfile.NewLines(script)
	for !session.Failed() && lines.Scan() {
		refusal := session.Execute(lines.Number(), lines.Text())
		if refusal == nil {
			continue
		}
		if session.Format == ctlwire.Text {
			session.Print(refusal.Reply + "\n")
		}
		switch refused(fmt.Errorf("%s: line %d: %w", name, lines.Number(), refusal)) {
		case Stop:
			return session.Flush()
		case CheckRest:
			session.Files = command.DiscardingFiles{}
		case KeepGoing:
		}
	}
	if err := session.Flush(); err != nil {
		return err
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
