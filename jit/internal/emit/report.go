package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// appendNumber appends one packet's number of that width, big-endian, and returns the columns after it.
func appendNumber(b []byte, columns []*column, width int, i uint8) ([]byte, []*column) {
	for k := (width+7)/8 - 1; k >= 0; k-- {
		b = append(b, byte(columns[k/8][i&lane.Last]>>(k%8*8)))
	}
	return b, columns[max(1, (width+63)/64):]
}

func (e *emitter) digest(in *ir.Instr) {
	list := in.Data.(*program.FieldList)
	var args []*column
	findArgs := e.nested(func() { args = e.args(in.Args) })
	s, worker, digest, buffer := e.State, e.Worker, e.Instance.Digests[list.Index], make([]byte, 0, 8*len(args))
	e.add(func(m lane.Mask) {
		if !digest.Wanted() {
			return
		}
		runAll(findArgs, m)
		for _, i := range s.List(m) {
			sample, rest := buffer, args
			for _, element := range list.Elements {
				sample, rest = appendNumber(sample, rest, element.Width, i)
			}
			digest.Emit(worker, sample)
		}
	})
}

func (e *emitter) log(in *ir.Instr) {
	if e.Log == nil {
		return
	}
	s, log, format, args := e.State, e.Log, in.Data.(*ir.Format), e.args(in.Args)
	words := make([]uint64, len(args))
	var text []byte
	e.add(func(m lane.Mask) {
		for _, i := range s.List(m) {
			gather(words, args, i)
			text = append(text[:0], format.Texts[0]...)
			rest := words
			for k, n := range format.Words {
				text, rest = append(limb.AppendDecimal(text, rest[:n]), format.Texts[k+1]...), rest[n:]
			}
			log(text)
		}
	})
}

// note is the one closure that allocates. Only a program compiled for tracing has it.
func (e *emitter) note(in *ir.Instr) {
	s, report, template := e.State, e.Trace, *in.Data.(*ir.Event)
	if spec := in.At.Header; spec != nil {
		h := e.header(spec)
		e.add(func(m lane.Mask) {
			for _, i := range s.List(m & h.Valid) {
				event := template
				event.Fields = fieldsOf(spec, h.Bytes(i))
				report(i, event)
			}
		})
		return
	}
	args := e.args(in.Args)
	e.add(func(m lane.Mask) {
		for _, i := range s.List(m) {
			event, rest := template, args
			event.Fields = nil
			for _, f := range template.Fields {
				f.Value, rest = appendNumber(nil, rest, f.Width, i)
				event.Fields = append(event.Fields, f)
			}
			report(i, event)
		}
	})
}

func fieldsOf(h *program.Header, b []byte) (fields []trace.Field) {
	at := 0
	for _, f := range h.Type.Fields {
		width := f.Width
		if f == h.Type.Varbit {
			width = 8*len(b) - h.Type.Width
		}
		value := make([]byte, (width+7)/8)
		limb.CopyBits(value, uint64(-width&7), b, uint64(at), uint64(width))
		fields, at = append(fields, trace.Field{Name: h.Name + "." + f.Name, Width: width, Value: value}), at+width
	}
	return fields
}
