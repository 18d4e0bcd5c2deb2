package backend

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/limb"
)

// appendNumber appends one packet's number of that width, big-endian, and returns the columns after it.
func appendNumber(b []byte, words columns, width int, i uint8) ([]byte, columns) {
	for k := (width+7)/8 - 1; k >= 0; k-- {
		b = append(b, byte(words[k/8][i&lane.Last]>>(k%8*8)))
	}
	return b, words[max(1, (width+63)/64):]
}

func (r *Runtime) digest(in *ir.Instr, args, _ columns) Step {
	list := in.Data.(*program.FieldList)
	digest, buffer := r.Instance.Digests[list.Index], make([]byte, 0, 8*len(args))
	return func(m lane.Mask) {
		if !digest.Wanted() {
			return
		}
		for _, i := range r.List(m) {
			sample, rest := buffer, args
			for _, element := range list.Elements {
				sample, rest = appendNumber(sample, rest, element.Width, i)
			}
			digest.Emit(r.Worker, sample)
		}
	}
}

func (r *Runtime) log(in *ir.Instr, args, _ columns) Step {
	if r.Log == nil {
		return func(lane.Mask) {}
	}
	format, words := in.Data.(*ir.Format), make([]uint64, len(args))
	var text []byte
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			gather(words, args, i)
			text = append(text[:0], format.Texts[0]...)
			rest := words
			for k, n := range format.Words {
				text = append(limb.AppendDecimal(text, rest[:n]), format.Texts[k+1]...)
				rest = rest[n:]
			}
			r.Log(text)
		}
	}
}

// note is the one step that allocates. Only a program compiled for tracing has it.
func (r *Runtime) note(in *ir.Instr, args, _ columns) Step {
	template := *in.Data.(*ir.Event)
	if spec := in.At.Header; spec != nil {
		h := r.header(spec)
		return func(m lane.Mask) {
			for _, i := range r.List(m) {
				if h.IsValid(i) {
					event := template
					event.Fields = fieldsOf(spec, h.Bytes(i))
					r.Trace(i, event)
				}
			}
		}
	}
	return func(m lane.Mask) {
		for _, i := range r.List(m) {
			event, rest := template, args
			event.Fields = nil
			for _, f := range template.Fields {
				f.Value, rest = appendNumber(nil, rest, f.Width, i)
				event.Fields = append(event.Fields, f)
			}
			r.Trace(i, event)
		}
	}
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
