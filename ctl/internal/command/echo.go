package command

import (
	"strconv"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// This file repeats an entry back as bmv2 does before it adds one. A load does that a million
// times, so nothing here allocates.

func (s *Session) echoBytes(value []byte) {
	const digits = "0123456789abcdef"
	for i, b := range value {
		if i > 0 {
			s.pending = append(s.pending, ':')
		}
		s.pending = append(s.pending, digits[b>>4], digits[b&15])
	}
}

func (s *Session) echoKey(t *program.Table, key []program.Match) {
	if !s.wantsText() {
		return
	}
	s.write("match key:           ")
	for i, m := range key {
		if i > 0 {
			s.write("\t")
		}
		switch t.Keys[i].Kind {
		case program.MatchExact:
			s.write("EXACT-")
			s.echoBytes(m.Value)
		case program.MatchLPM:
			s.write("LPM-")
			s.echoBytes(m.Value)
			s.pending = strconv.AppendInt(append(s.pending, '/'), int64(m.PrefixLen), 10)
		case program.MatchTernary:
			s.write("TERNARY-")
			s.echoBytes(m.Value)
			s.write(" &&& ")
			s.echoBytes(m.Mask)
		case program.MatchRange:
			s.write("RANGE-")
			s.echoBytes(m.Value)
			s.write(" -> ")
			s.echoBytes(m.End)
		case program.MatchValid:
			s.write("VALID-")
		}
	}
	s.write("\n")
}

func (s *Session) echoAction(name string, data [][]byte) {
	if !s.wantsText() {
		return
	}
	s.write("action:              ", name, "\nruntime data:        ")
	for i, value := range data {
		if i > 0 {
			s.write("\t")
		}
		s.echoBytes(value)
	}
	s.write("\n")
}

type handleResult struct {
	Handle table.Handle `json:"handle"`
}

// created reports the handle of something new.
func (s *Session) created(sentence string, handle table.Handle) {
	switch {
	case s.wantsText():
		s.write(sentence, " with handle ")
		s.pending = append(strconv.AppendUint(s.pending, uint64(handle), 10), '\n')
	case s.wantsJSON():
		s.result = handleResult{handle}
	}
}
