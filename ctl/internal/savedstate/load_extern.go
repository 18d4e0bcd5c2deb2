package savedstate

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

func errShrunk(size int) error { return fmt.Errorf("its size is now %d", size) }

type counterLoader struct {
	array
	ledger *ledger
	// increase adds to a counter, and reports whether there is one. It is nil if nothing fits.
	increase  func(index int, by extern.Count) bool
	misfit    error // why a count was not added; nil if that is no loss
	checkOnly bool
}

func (l *Loader) startCounter(r array) {
	c := &counterLoader{array: r, ledger: &l.ledger, checkOnly: l.CountsFollow, misfit: gone("counter")}
	l.counter = c
	if !r.Direct {
		if live, _ := l.program.Names.Counters.Exact(r.Name); live.Array != nil {
			c.increase = func(index int, by extern.Count) bool { return live.Array.Increase(index, by) == nil }
			c.misfit = errShrunk(live.Array.Size())
		}
		return
	}
	t, found := l.program.Names.Tables.Exact(r.Name)
	switch {
	case !found:
		c.misfit = gone("table")
	case !t.Spec.Counted:
		c.misfit = errors.New("it no longer has a direct counter")
	default:
		slots := l.slots[t]
		c.increase = func(index int, by extern.Count) bool {
			slot, ok := slots.find(index)
			return ok && t.IncreaseCounter(table.Handle(slot), by) == nil
		}
		c.misfit = nil // the count goes with its entry, which the report has already
	}
}

func (c *counterLoader) counts(u *unpacker) {
	kept, lost := 0, 0
	for u.more() {
		index, count := u.upTo(math.MaxInt32), extern.Count{Bytes: u.number(), Packets: u.number()}
		if c.checkOnly {
			count = extern.Count{}
		}
		if c.increase != nil && c.increase(index, count) {
			kept++
		} else if c.misfit != nil {
			lost++
		}
	}
	c.ledger.keep(Counters, c.Name, kept)
	c.ledger.lose(Counters, c.Name, lost, c.misfit)
}

type registerLoader struct {
	registerRecord
	ledger      *ledger
	live        *extern.Register // nil if it is gone
	cell, words []uint64
}

func (l *Loader) startRegister(r registerRecord) {
	live, _ := l.program.Names.Registers.Exact(r.Name)
	l.register = &registerLoader{registerRecord: r, ledger: &l.ledger, live: live}
	l.register.cell = make([]uint64, limbsOf(min(r.Width, program.MaxWidth)))
}

// cells writes blocks that follow each other in one go, since each write is a task for a worker.
func (r *registerLoader) cells(u *unpacker) {
	start, end := 0, 0
	write := func() {
		if len(r.words) > 0 {
			r.live.WriteCells(start, r.words)
			r.words = r.words[:0]
		}
	}
	for u.more() {
		first, count := u.upTo(math.MaxInt32), u.upTo(blockWords)
		if first != end || len(r.words) >= pieceSize {
			write()
			start = first
		}
		end = first + count
		r.block(u, first, end)
	}
	write()
}

// block appends to r.words those of a block's cells that the register has. One that is too wide becomes zero.
func (r *registerLoader) block(u *unpacker, first, end int) {
	size, width := 0, 0
	if r.live != nil {
		size, width = r.live.Size(), r.live.Width()
	}
	limbs := limbsOf(width)
	kept, beyond, wide := 0, 0, 0
	for index := first; index < end; index++ {
		length := 0 // of the value, in bits
		for i := range r.cell {
			r.cell[i] = u.number()
			if r.cell[i] != 0 {
				length = 64*i + bits.Len64(r.cell[i])
			}
		}
		switch {
		case index >= size:
			beyond += min(1, length)
			continue
		case length > width:
			wide++
			clear(r.cell)
		default:
			kept += min(1, length)
		}
		for i := range limbs {
			word := uint64(0)
			if i < len(r.cell) {
				word = r.cell[i]
			}
			r.words = append(r.words, word)
		}
	}
	r.ledger.keep(Registers, r.Name, kept)
	switch {
	case beyond > 0 && r.live == nil:
		r.ledger.lose(Registers, r.Name, beyond, gone("register"))
	case beyond > 0:
		r.ledger.lose(Registers, r.Name, beyond, errShrunk(size))
	}
	if wide > 0 {
		r.ledger.lose(Registers, r.Name, wide, fmt.Errorf("its cells now have %d bits, too few for the value", width))
	}
}

func (l *Loader) meters(run metersRecord) {
	live, slots, err := l.findMeter(run)
	rates := make([]extern.Rate, len(run.Rates))
	for i, r := range run.Rates {
		rates[i] = extern.Rate(r)
	}
	if err == nil {
		err = live.Check(rates)
	}
	if err != nil {
		l.ledger.lose(Meters, run.Name, run.Count, err)
		return
	}
	if run.First == 0 && run.Count == live.Size() && (slots == nil || !slots.constant && len(slots.moved) == 0) {
		l.ledger.note(Meters, run.Name, run.Count, live.SetAll(rates))
		return
	}
	kept := 0
	set := func(saved int) {
		if index, ok := slots.find(saved); ok && live.Set(index, rates) == nil {
			kept++
		}
	}
	end := run.First + run.Count
	for saved := max(0, run.First); saved < min(end, live.Size()); saved++ {
		set(saved)
	}
	if slots != nil && end > live.Size() {
		for saved := range slots.moved {
			if saved >= max(run.First, live.Size()) && saved < end {
				set(saved)
			}
		}
	}
	l.ledger.keep(Meters, run.Name, kept)
	if !run.Direct { // a direct meter goes with its entry
		l.ledger.lose(Meters, run.Name, run.Count-kept, errShrunk(live.Size()))
	}
}

func (l *Loader) findMeter(run metersRecord) (live *extern.Meter, slots *slotMap, err error) {
	var spec *program.Meter
	if !run.Direct {
		m, _ := l.program.Names.Meters.Exact(run.Name)
		live, spec = m.Array, m.Spec
	} else if t, found := l.program.Names.Tables.Exact(run.Name); found {
		live, spec, slots = t.DirectMeter(), t.Spec.Meter, l.slots[t]
	}
	switch {
	case live == nil:
		return nil, nil, gone("meter")
	case spec.Bytes != run.Bytes:
		return nil, nil, errors.New("it has changed between metering bytes and packets")
	}
	return live, slots, nil
}

func (l *Loader) valueSet(r valueSetRecord) {
	set, found := l.program.Names.ValueSets.Exact(r.Name)
	if !found {
		l.ledger.lose(Values, r.Name, len(r.Values), gone("value set"))
		return
	}
	all := len(r.Values)
	fit := slices.DeleteFunc(r.Values, func(value []byte) bool { return bitLen(value) > set.Width() })
	l.ledger.note(Values, r.Name, len(fit), set.Replace(fit))
	l.ledger.lose(Values, r.Name, all-len(fit), fmt.Errorf("it now has %d bits, too few for the value", set.Width()))
}

func (l *Loader) hash(r hashRecord) {
	var err error
	switch f, found := l.program.Names.Hashes.Exact(r.Name); {
	case !found:
		err = gone("calculation")
	case r.CRC != nil:
		err = hash.SetCRC(f, hash.CRC(*r.CRC))
	default:
		err = hash.SetToeplitzKey(f, r.ToeplitzKey)
	}
	l.ledger.note(Settings, r.Name, 1, err)
}

func (l *Loader) digest(r digestRecord) {
	err := gone("digest")
	for i, list := range l.program.Program.LearnLists {
		if list.Name == r.Name {
			learner := l.program.Digests[i].Learner()
			learner.SetMaxSamples(r.MaxSamples)
			learner.SetTimeout(r.Timeout)
			err = nil
		}
	}
	l.ledger.note(Settings, r.Name, 1, err)
}
