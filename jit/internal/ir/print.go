package ir

import (
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
)

var (
	opNames = strings.Fields(`const read load peek param valid varbit_len len now + - * / % & | ^ << >> sar min == < signed<
		mux fetch pick lowest_bit span payload_sum ones_add swap fold`)
	kindNames = strings.Fields(`assign wide hash read_varbit in_set read_cell random store fill write_varbit extract
		validate invalidate copy_header shift rewind forget deparse skip truncate lookup resolve account write_cell count meter
		digest log note func results jump branch switch exit fork call`)
)

func (v *Var) String() string {
	if v.Temp {
		return fmt.Sprintf("t%d", v.ID)
	}
	return v.Name
}

// String gives the field that the bits are, if they are one, or else their offset and width.
func (at Bits) String() string {
	if at.Header == nil {
		return fmt.Sprintf("packet[%d+%d]", at.Off, at.Width)
	}
	if at.Width == 0 {
		return at.Header.Name
	}
	for _, f := range at.Header.Type.Fields {
		if f.Offset == at.Off && f.Width == at.Width {
			return at.Header.Name + "." + f.Name
		}
	}
	return fmt.Sprintf("%s[%d+%d]", at.Header.Name, at.Off, at.Width)
}

func (e *Expr) String() string {
	switch e.Op {
	case Const:
		return fmt.Sprintf("%#x", e.K)
	case Read:
		return e.Var.String()
	case Load:
		return e.At.String()
	case Param:
		return fmt.Sprintf("%v[%d]", e.Var, e.K)
	case Fetch:
		return fmt.Sprintf("(fetch%d %v)", e.At.Width, e.A)
	case Pick:
		return fmt.Sprintf("(pick %v %#x)", e.A, e.K)
	case Span:
		return fmt.Sprintf("(span %s %d %x)", e.At.Header.Name, e.At.Off/8, e.Masks)
	}
	words := []string{opNames[e.Op]}
	if e.At != (Bits{}) {
		words = append(words, e.At.String())
	}
	for _, operand := range []*Expr{e.A, e.B, e.C} {
		if operand != nil {
			words = append(words, operand.String())
		}
	}
	return "(" + strings.Join(words, " ") + ")"
}

// subject names what an instruction works on, or is empty.
func (in *Instr) subject() string {
	switch data := in.Data.(type) {
	case *program.Table:
		return data.Name
	case *program.Register:
		return data.Name
	case *program.Counter:
		return data.Name
	case *program.Meter:
		return data.Name
	case *program.Deparser:
		return data.Name
	case *program.FieldList:
		return data.Name
	case *program.Header:
		return data.Name
	case *StackShift:
		return data.Stack.Name
	case *Membership:
		return data.Set.Name
	case *Message:
		return data.Algorithm
	case *Pattern:
		return fmt.Sprintf("%x/%x", data.Value, data.Mask)
	case Op:
		return opNames[data]
	case fmt.Stringer:
		return data.String()
	}
	return ""
}

// Name returns the instruction's kind and what it works on, without its values.
func (in *Instr) Name() string {
	name := kindNames[in.Kind]
	if in.At.Header != nil {
		name += " " + in.At.String()
	}
	if subject := in.subject(); subject != "" {
		name += " " + subject
	}
	return name
}

func (in *Instr) String() string {
	var words []string
	for _, v := range in.Outs {
		words = append(words, v.String())
	}
	if len(in.Outs) > 0 {
		words = append(words, "=")
	}
	if in.Kind != Assign {
		words = append(words, in.Name())
	}
	for _, arg := range in.Args {
		words = append(words, arg.String())
	}
	return printable.String(strings.Join(words, " "))
}

// String lists each stage's blocks, which it numbers in the order that they run. A P4 line stands
// beside the first instruction that comes from it.
func (u *Unit) String() string {
	var s strings.Builder
	blocks := u.Blocks()
	numbers := map[*Block]int{}
	var stages []*Stage
	for _, stage := range u.Stages {
		for _, b := range blocks {
			if b == stage.Entry {
				stages = append(stages, stage)
			}
		}
	}
	for _, stage := range stages {
		for _, b := range u.StageBlocks(stage) {
			numbers[b] = len(numbers)
		}
		fmt.Fprintf(&s, "stage %s\n", stage.Name)
		for _, b := range u.StageBlocks(stage) {
			b.print(&s, numbers)
		}
	}
	return s.String()
}

func (b *Block) print(s *strings.Builder, numbers map[*Block]int) {
	fmt.Fprintf(s, "b%d:\n", numbers[b])
	source := ""
	for _, in := range b.All() {
		line := in.String()
		if in == b.End {
			line += b.destinations(numbers)
		}
		if in.Source != source && in.Source != "" && in.Kind != Jump {
			source = in.Source
			line = fmt.Sprintf("%-72s ; %s", line, source)
		}
		fmt.Fprintf(s, "\t%s\n", line)
	}
}

func (b *Block) destinations(numbers map[*Block]int) (text string) {
	for _, next := range b.Succs {
		text += fmt.Sprintf(" b%d", numbers[next])
	}
	for _, stage := range []*Stage{b.To, b.End.Resumes} {
		if stage != nil {
			text += " to " + stage.Name
		}
	}
	return text
}
