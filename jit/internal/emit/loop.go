package emit

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/native"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

// site is a header as one loop uses it.
type site struct {
	header           *run.Header
	ifValid, written bool
	keepFrame        bool
	temp             *column

	base, likelyBase *column
	off, likelyOff   uint64
}

// addition is a header that a loop adds, and fills from a template.
type addition struct {
	header   *run.Header
	template *column
}

// loop is a body as machine code, in two versions. The quick one takes each header to lie where it
// most likely does, and each added header to have been invalid. The general one reads the sites.
type loop struct {
	state          *run.State
	text           *native.Text
	quick, general native.Entry
	untested       lane.Mask // all lanes if the body has no test

	sites      []*site // the written ones first, because writing may move a header
	added      []addition
	placements []op // what is done for the whole batch beforehand
	others     []op // the placements other than those of added
}

func (e *emitter) loop(work body) *loop {
	likely := newTranslator(e, work, nil)
	l := &loop{state: e.State, text: e.text, quick: e.text.Add(likely.translate())}
	if l.general = l.quick; len(likely.sites) > 0 {
		l.general = e.text.Add(newTranslator(e, work, likely.sites).translate())
	}
	for _, s := range likely.sites {
		if s.written {
			l.sites = slices.Insert(l.sites, 0, s)
		} else {
			l.sites = append(l.sites, s)
		}
	}
	for _, in := range work.instrs {
		if !in.IsPlacement() {
			continue
		}
		ops := e.nested(func() { e.placement(in) })
		l.placements = append(l.placements, ops...)
		if pattern, ok := in.Data.(*ir.Pattern); ok {
			l.added = append(l.added, addition{e.header(in.At.Header), e.template(pattern)})
		} else {
			l.others = append(l.others, ops...)
		}
	}
	if work.test == nil {
		l.untested = all
	}
	return l
}

// run returns the packets that pass the body's test.
func (l *loop) run(m lane.Mask) lane.Mask {
	entry := l.quick
	if len(l.added) > 0 {
		entry = l.add(m)
	} else if runAll(l.placements, m); !l.isAsExpected(m) {
		l.search(m)
		entry = l.general
	}
	return (l.text.Run(entry, l.state.List(m)) | l.untested) & m
}

// add prepares a loop that adds headers, and returns the version to run.
func (l *loop) add(m lane.Mask) native.Entry {
	if slices.ContainsFunc(l.added, func(a addition) bool { return a.header.Valid&m != 0 }) {
		runAll(l.placements, m)
	} else {
		runAll(l.others, m)
		for _, a := range l.added {
			a.header.Reserve(m)
		}
		if l.isAsExpected(m) {
			return l.quick
		}
		for _, a := range l.added {
			a.header.Initialize(m, a.template)
		}
	}
	l.search(m)
	return l.general
}

func (l *loop) isAsExpected(m lane.Mask) bool {
	for _, s := range l.sites {
		if !s.header.IsValidAt(m, s.likelyBase, s.likelyOff) {
			return false
		}
	}
	return true
}

func (l *loop) search(m lane.Mask) {
	for _, s := range l.sites {
		if s.written {
			s.base, s.off = s.header.Write(m, s.keepFrame)
		} else {
			s.base, s.off = s.header.Read(m, s.ifValid, s.temp)
		}
	}
}
