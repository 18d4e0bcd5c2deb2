package ir

import (
	"fmt"
	"strings"
)

var (
	opNames = strings.Fields(`const read load peek param valid varbit_len len now + - * / % & | ^ << >> sar min == < signed<
		mux span payload_sum ones_add swap fold`)
	kindNames = strings.Fields(`assign wide hash read_varbit in_set read_cell random store fill write_varbit extract
		validate invalidate copy_header shift rewind deparse skip truncate lookup resolve account write_cell count meter
		digest log note func jump branch switch exit fork`)
)

func (v *Var) String() string { return fmt.Sprintf("%s#%d", v.Name, v.ID) }

func (at Bits) String() string {
	name := "packet"
	if at.Header != nil {
		name = at.Header.Name
	}
	if at.Width == 0 {
		return name
	}
	return fmt.Sprintf("%s[%d+%d]", name, at.Off, at.Width)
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

func (in *Instr) String() string {
	var s strings.Builder
	if in.Joined {
		s.WriteString("+ ")
	}
	if len(in.Outs) > 0 {
		fmt.Fprint(&s, in.Outs, " = ")
	}
	s.WriteString(kindNames[in.Kind])
	if in.At.Header != nil {
		fmt.Fprint(&s, " ", in.At)
	}
	for _, arg := range in.Args {
		fmt.Fprint(&s, " ", arg)
	}
	return s.String()
}

func (u *Unit) String() string {
	var s strings.Builder
	for _, b := range u.Blocks() {
		for _, stage := range u.Stages {
			if stage.Entry == b {
				fmt.Fprintf(&s, "stage %s\n", stage.Name)
			}
		}
		fmt.Fprintf(&s, "b%d:\n", b.ID)
		for _, in := range b.Instrs {
			fmt.Fprintf(&s, "\t%v\n", in)
		}
		fmt.Fprintf(&s, "\t%v", b.End)
		for _, next := range b.Next() {
			fmt.Fprintf(&s, " b%d", next.ID)
		}
		s.WriteByte('\n')
	}
	return s.String()
}
