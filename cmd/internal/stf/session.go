package stf

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/program"
)

// session runs the statements that Replay and Test have in common.
type session struct {
	sw      *engine.Switch
	control *ctl.Switch
	handles map[string]string // of the entries that were added with `= NAME`
}

func newSession(sw *engine.Switch) *session {
	return &session{sw: sw, control: ctl.New(sw, ctl.Config{}), handles: map[string]string{}}
}

func (s *session) close() { s.control.Close() }

func (s *session) program() *program.Model { return s.sw.Program().Instance().Program }

var (
	addedReply    = regexp.MustCompile(`added with handle (\d+)`)
	counterReply  = regexp.MustCompile(`\((\d+) bytes, (\d+) packets\)`)
	counterSyntax = regexp.MustCompile(`(?i)^"?([^ "(]+)"? ?\( ?\$?(\w+) ?\)(?: ?(bytes|packets) ?(==|!=|<=|>=|<|>) ?(\w+))?$`)
	// p4c takes its keywords in any case.
	keyword = regexp.MustCompile(`^(mirroring|mc|counter|register|meter)_`)
)

// command runs a statement that is neither a packet nor a check, and returns its reply.
func (s *session) command(st statement) (string, error) {
	switch {
	case st.verb == "add" || st.verb == "setdefault":
		line, label, err := entryCommand(s.program(), st)
		if err != nil {
			return "", err
		}
		reply, err := s.control.Run(line)
		if added := addedReply.FindStringSubmatch(reply); added != nil && label != "" {
			s.handles[label] = added[1]
		}
		return reply, err
	case st.verb == "remove":
		return "", s.removeAll(st)
	case keyword.MatchString(st.verb):
		return s.control.Run(st.verb + " " + st.rest)
	}
	return s.control.Run(st.text)
}

func (s *session) removeAll(st statement) error {
	if !strings.EqualFold(st.rest, "all") {
		return errors.New("write `remove all`, or use table_delete for one entry")
	}
	for _, t := range s.program().Tables {
		if t.ConstEntries || len(t.Keys) == 0 {
			continue
		}
		if _, err := s.control.Run("table_clear " + t.Name); err != nil {
			return err
		}
	}
	clear(s.handles)
	return nil
}

// checkCounter runs `check_counter NAME(INDEX) packets == N`. Without the comparison it only reads.
func (s *session) checkCounter(st statement) error {
	parts := counterSyntax.FindStringSubmatch(st.rest)
	if parts == nil {
		return errors.New("write `check_counter NAME(INDEX) packets == N`; bytes, != < <= > >= and $ENTRY work too")
	}
	counters := s.program().Counters
	at, err := find("counter", parts[1], counters, func(c *program.Counter) string { return c.Name })
	if err != nil {
		return err
	}
	index, labelled := s.handles[parts[2]]
	if !labelled {
		n, err := strconv.ParseUint(parts[2], 0, 32)
		if err != nil {
			return fmt.Errorf("%q is neither an index nor an entry that `add ... = %[1]s` named", parts[2])
		}
		index = strconv.FormatUint(n, 10)
	}
	reply, err := s.control.Run("counter_read " + counters[at].Name + " " + index)
	unit, relation := strings.ToLower(parts[3]), parts[4]
	if err != nil || unit == "" {
		return err
	}
	want, err := strconv.ParseUint(parts[5], 0, 64)
	if err != nil {
		return fmt.Errorf("%q is not a count", parts[5])
	}
	counts := counterReply.FindStringSubmatch(reply)
	if counts == nil {
		return fmt.Errorf("counter_read gave no counts: %q", reply)
	}
	got, _ := strconv.ParseUint(counts[map[string]int{"bytes": 1, "packets": 2}[unit]], 10, 64)
	holds := map[string]bool{"==": got == want, "!=": got != want, "<": got < want, "<=": got <= want, ">": got > want, ">=": got >= want}
	if !holds[relation] {
		return fmt.Errorf("counter %s(%s) has %d %s, want %s %d", counters[at].Name, parts[2], got, unit, relation, want)
	}
	return nil
}
