package command

import (
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/table"
)

// load is the table_add lines that have been read ahead. Its slices are reused, so it makes no garbage.
type load struct {
	entries [table.PrefetchSize]table.Entry
	words   [table.PrefetchSize][]string
	lengths [table.PrefetchSize]int
	skip    int // lines to leave to Execute, so that a script of refusals is not read over and over
}

// ExecuteAdds is a quicker Execute for the first lines of a script, if they add entries to one table. It
// reads them ahead, so that the table's cache misses overlap. It prints prompt after each, stops before any
// that would be refused, and returns how many have run and the lines that are left.
func (s *Session) ExecuteAdds(number int, lines, prompt string) (ran int, rest string) {
	const name = "table_add"
	if s.load == nil {
		s.load = new(load)
	}
	l := s.load
	if l.skip > 0 || !strings.HasPrefix(lines, name+" ") {
		l.skip = max(0, l.skip-1)
		return 0, lines
	}
	c, _ := find(name)                            // it is in the table
	_ = s.device.Edit(func(e device.Edit) error { // Execute meets any refusal again
		s.edit, s.editing = e, true
		defer func() { s.editing = false }()
		t, n := s.readAhead(c, lines)
		if n > 1 {
			t.Prefetch(l.entries[:n])
		}
		for ; ran < n; ran++ {
			handle, err := t.Add(l.entries[ran])
			if err != nil {
				l.skip = len(l.entries)
				break
			}
			s.line, s.words, lines = number+ran, append(s.words[:0], l.words[ran]...), lines[l.lengths[ran]:]
			s.echoEntry(t, s.words[1:], &l.entries[ran])
			s.created(entryAdded, handle)
			s.succeed(c)
			s.append(prompt)
		}
		return nil
	})
	s.spill()
	return ran, lines
}

// readAhead fills the load from the first lines, for as long as they are good and name one table.
func (s *Session) readAhead(c *Command, lines string) (first *table.Table, n int) {
	l := s.load
	s.values = s.values[:0]
	for line := range strings.Lines(lines) {
		words := ctlwire.Split(l.words[n][:0], line)
		if len(words) == 0 || words[0] != c.Name || c.checkCount(len(words)-1) != nil {
			break
		}
		t, e, err := s.entry(words[1:])
		if err != nil || n > 0 && t != first {
			break
		}
		kept := &l.entries[n]
		e.Key, e.Data = append(kept.Key[:0], e.Key...), append(kept.Data[:0], e.Data...)
		first, *kept, l.words[n], l.lengths[n] = t, e, words, len(line)
		n++
		if n == len(l.entries) {
			break
		}
	}
	return first, n
}
