package command

import (
	"iter"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/printable"
)

// This file has the commands that read a whole array, which may have millions of cells.

func registerReadReset(s *Session, args []string) error { return registerReadAll(s, args[0], true) }

func registerReadAll(s *Session, name string, reset bool) error {
	register, err := lookUp(s, name, (*device.Objects).Register)
	if err != nil {
		return err
	}
	values := func(separator string) {
		for i, cell := range register.Scan(reset) {
			s.separate(i, separator)
			s.pending = literal.AppendDecimal(s.pending, cell)
			if !s.more() {
				return
			}
		}
	}
	switch {
	case s.wantsJSON():
		s.result = streamed(func() {
			s.append(`{"values":[`)
			values(",")
			s.append("]}")
		})
	case s.wantsText():
		s.append(printable.String(name), "= ")
		values(", ")
		s.append("\n")
	case reset:
		register.Reset()
	}
	return nil
}

// cellCount is a counter with its index.
type cellCount struct {
	index int
	extern.Count
}

// nonZero leaves out the counters that have counted nothing.
func nonZero(counts iter.Seq2[int, extern.Count]) iter.Seq[cellCount] {
	return func(yield func(cellCount) bool) {
		for index, count := range counts {
			if count != (extern.Count{}) && !yield(cellCount{index, count}) {
				return
			}
		}
	}
}

func counterDump(reset bool) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		counter, err := lookUp(s, args[0], (*device.Objects).Counter)
		if err != nil {
			return err
		}
		counts, err := counter.Scan(reset)
		switch {
		case err != nil:
			return err
		case s.wantsJSON():
			s.result = object{"name": counter.Spec.Name, "counts": streamList(s, nonZero(counts), s.countJSON)}
		case s.wantsText():
			s.printCounts(printable.String(args[0])+"[", nonZero(counts))
		case reset:
			return counter.Reset()
		}
		return nil
	}
}

func (s *Session) countJSON(c cellCount) {
	s.appendInt(`{"index":`, int64(c.index))
	s.appendUint(`,"bytes":`, c.Bytes)
	s.appendUint(`,"packets":`, c.Packets)
	s.append("}")
}

func (s *Session) printCounts(label string, counts iter.Seq[cellCount]) {
	for c := range counts {
		s.appendInt(label, int64(c.index))
		s.appendUint("]= (", c.Bytes)
		s.appendUint(" bytes, ", c.Packets)
		s.append(" packets)\n")
		if !s.more() {
			return
		}
	}
}
