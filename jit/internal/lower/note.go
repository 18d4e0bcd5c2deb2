package lower

import (
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Note reports an event, with a value for each of its fields, if the program is being traced.
func (l *Lowerer) Note(e ir.Event, values ...*Num) {
	if !l.opts.Trace {
		return
	}
	var words []*ir.Expr
	for i, n := range values {
		words = append(words, l.Words(Low(n, e.Fields[i].Width), wordsFor(e.Fields[i].Width))...)
	}
	if e.Source == "" {
		e.Source = l.place.Source()
	}
	l.Emit(ir.Instr{Kind: ir.Note, Data: &e, Args: words})
}

// noteHeader reports a valid header, whose bytes are read when the event happens.
func (l *Lowerer) noteHeader(kind trace.Kind, h *program.Header) {
	if l.opts.Trace && l.inBytes[h] {
		l.Emit(ir.Instr{Kind: ir.Note, At: ir.Bits{Header: h}, Data: &ir.Event{Kind: kind, Name: h.Name, Source: l.place.Source()}})
	}
}

func (l *Lowerer) noteSet(f program.FieldRef) {
	if l.opts.Trace && f.Header != private && f.Field.Width > 0 {
		fields := []trace.Field{{Name: f.String(), Width: f.Field.Width}}
		l.Note(ir.Event{Kind: trace.Set, Name: l.place.Fragment, Fields: fields}, l.rawField(f, false))
	}
}

func (l *Lowerer) noteError() {
	if !l.opts.Trace {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(l.Program.Errors)) {
		l.If(Binary(program.Eq, l.Field(l.ParserError), Const(l.Program.Errors[name])),
			func() { l.Note(ir.Event{Kind: trace.ParserError, Name: name}) }, nil)
	}
}

func (l *Lowerer) noteTable(t *program.Table, keys []*Num) {
	if !l.opts.Trace {
		return
	}
	fields := make([]trace.Field, len(keys))
	for i, k := range t.Keys {
		fields[i] = trace.Field{Name: k.Name, Width: k.Field.Field.Width}
	}
	arm := func(result string) func() {
		return func() { l.Note(ir.Event{Kind: trace.Table, Name: t.Name, Result: result, Fields: fields}, keys...) }
	}
	l.when(l.hit(t), arm("hit"), arm("miss"))
}

func (l *Lowerer) noteAction(a *program.Action, params []*Num) {
	if !l.opts.Trace {
		return
	}
	fields := make([]trace.Field, len(params))
	for i, p := range a.Params {
		fields[i] = trace.Field{Name: p.Name, Width: p.Width}
	}
	l.Note(ir.Event{Kind: trace.Action, Name: a.Name, Fields: fields}, params...)
}
