package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// enter charges what follows to a section of the profile, and returns a function that ends that.
func (l *Lowerer) enter(name string, at program.Place) (leave func()) {
	outer, place := l.section, l.place
	l.section = l.sectionNumber(ir.Section{Name: name, Source: at.Source()})
	return func() { l.section, l.place = outer, place }
}

func (l *Lowerer) sectionNumber(s ir.Section) int {
	number, known := l.sections[s]
	if !known {
		number = len(l.Unit.Sections)
		l.sections[s], l.Unit.Sections = number, append(l.Unit.Sections, s)
	}
	return number
}

// locate notes where an instruction comes from.
func (l *Lowerer) locate(in *ir.Instr) {
	if l.place.Line != l.located.Line || l.place.File != l.located.File {
		l.located, l.source = l.place, l.place.Source()
	}
	in.Section, in.Source = l.section, l.source
	if name := l.externName(in); name != "" {
		in.Section = l.sectionNumber(ir.Section{Name: name, Source: l.source})
	}
}

// externName names the section of an instruction that has one of its own, since it may cost more than the
// rest of its action. It is empty for any other.
func (l *Lowerer) externName(in *ir.Instr) string {
	switch data := in.Data.(type) {
	case *ir.Message:
		if !l.inChecksum {
			return "hash " + data.Algorithm
		}
	case *program.Register:
		return "register " + data.Name
	case *program.Counter:
		return "counter " + data.Name
	case *program.Meter:
		return "meter " + data.Name
	case *program.Table:
		if in.Kind == ir.Account {
			return "direct externs of " + data.Name
		}
	}
	return ""
}
