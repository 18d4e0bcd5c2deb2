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
	text           *native.Text
	quick, general native.Entry

	sites      []*site // the written ones first, because writing may move a header
	added      []addition
	placements []op // what is done for the whole batch beforehand, if any header is added
	others     []op // the placements other than those of added
}

// loop makes a body's loop. Unless that adds headers, its placements are emitted here.
func (e *emitter) loop(work body) *loop {
	likely := newTranslator(e, work, nil)
	l := &loop{text: e.text, quick: e.text.Loop(likely.translate())}
	l.general = l.quick
	if len(likely.sites) > 0 {
		l.general = e.text.Loop(newTranslator(e, work, likely.sites).translate())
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
	if len(l.added) == 0 {
		e.ops = append(e.ops, l.placements...)
	}
	return l
}

// run returns the packets that pass the body's test.
func (l *loop) run(m lane.Mask) lane.Mask {
	entry := l.quick
	if len(l.added) > 0 {
		entry = l.add(m)
	} else if !l.isAsExpected(m) {
		l.search(m)
		entry = l.general
	}
	return l.text.Run(entry, m)
}

// call is run in machine code, for the quick version. It keeps in passed, unless that is nil, the lanes
// that pass the test.
func (l *loop) call(f *flow, lanes, passed *lane.Mask, unusual *native.Label) {
	f.once(func(s *native.Steps) {
		m := s.Get(lanes)
		for _, site := range l.sites {
			site.header.ExpectValidAt(s, m, site.likelyBase, site.likelyOff, unusual)
		}
	})
	f.Call(l.quick, lanes, passed)
}

func (e *emitter) addLoop(l *loop) {
	o := op{run: func(m lane.Mask) { l.run(m) }}
	if len(l.added) == 0 {
		o.quick = func(f *flow, unusual *native.Label) { l.call(f, &f.lanes, nil, unusual) }
	}
	e.ops = append(e.ops, o)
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
