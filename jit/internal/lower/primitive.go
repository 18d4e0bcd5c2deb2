package lower

import (
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

type args = []*program.Expr

// builtin is a primitive that means the same on every architecture.
type builtin struct {
	arity int
	lower func(l *Lowerer, a args)
}

var builtins = map[string]builtin{
	"assign":              {2, assign},
	"modify_field":        {2, assign},
	"add_to_field":        {2, operator(program.Add)},
	"subtract_from_field": {2, operator(program.Sub)},
	"add":                 {3, operator(program.Add)},
	"subtract":            {3, operator(program.Sub)},
	"bit_and":             {3, operator(program.BitAnd)},
	"bit_or":              {3, operator(program.BitOr)},
	"bit_xor":             {3, operator(program.BitXor)},
	"shift_left":          {3, operator(program.Shl)},
	"shift_right":         {3, operator(program.Shr)},
	"assign_VL":           {2, func(l *Lowerer, a args) { l.copyVarbit(a[0], a[1]) }},

	"add_header":    {1, func(l *Lowerer, a args) { l.withHeader(a[0], l.addHeader) }},
	"remove_header": {1, func(l *Lowerer, a args) { l.withHeader(a[0], l.removeHeader) }},
	"add_header_fast": {1, func(l *Lowerer, a args) {
		l.withHeader(a[0], func(h *program.Header) {
			l.excludeSiblings(h)
			l.onHeader(ir.Validate, h, nil)
		})
	}},
	"assign_header": {2, assignHeader},
	"copy_header":   {2, assignHeader},
	"assign_union": {2, func(l *Lowerer, a args) {
		l.withUnion(a[0], func(dst *program.Union) { l.withUnion(a[1], func(src *program.Union) { l.copyUnion(dst, src) }) })
	}},
	"assign_header_stack": {2, assignStack},
	"assign_union_stack":  {2, assignStack},
	"push":                {2, func(l *Lowerer, a args) { l.shiftStack(l.stack(a[0]), l.Number(a[1]), true) }},
	"pop":                 {2, func(l *Lowerer, a args) { l.shiftStack(l.stack(a[0]), l.Number(a[1]), false) }},

	"no_op":         {0, func(*Lowerer, args) {}},
	"exit":          {0, func(l *Lowerer, _ args) { l.assign(l.exited, ir.NewConst(1)) }},
	"_jump":         {1, strayJump},
	"_jump_if_zero": {2, strayJump},
	"assert":        {1, func(l *Lowerer, a args) { l.check("assert", l.Number(a[0])) }},
	"assume":        {1, func(l *Lowerer, a args) { l.check("assume", l.Number(a[0])) }},
	"log_msg": {2, func(l *Lowerer, a args) {
		l.log(l.operand(a[0], program.String).Text, l.operand(a[1], program.List).Args)
	}},
	"truncate": {1, func(l *Lowerer, a args) { l.limitLength(l.Number(a[0])) }},

	"count": {2, func(l *Lowerer, a args) { l.Count(l.operand(a[0], program.CounterOf).Counter, l.Number(a[1])) }},
	"execute_meter": {3, func(l *Lowerer, a args) {
		l.Meter(l.operand(a[0], program.MeterOf).Meter, l.Number(a[1]), func(colour *Num) { l.Assign(a[2], colour) })
	}},
	"register_read": {3, func(l *Lowerer, a args) {
		l.readCellInto(a[0], l.operand(a[1], program.RegisterOf).Register, l.Number(a[2]))
	}},
	"register_write": {3, func(l *Lowerer, a args) {
		l.writeCell(l.operand(a[0], program.RegisterOf).Register, l.Number(a[1]), l.Number(a[2]))
	}},
	"modify_field_rng_uniform": {3, func(l *Lowerer, a args) {
		least, most := l.Let(Low(l.Number(a[1]), 64)), l.Let(Low(l.Number(a[2]), 64))
		l.If(Binary(program.Le, least, most), func() { l.Assign(a[0], l.Random(least, most)) }, nil)
	}},
	"modify_field_with_hash_based_offset": {4, func(l *Lowerer, a args) {
		l.calculate(l.operand(a[2], program.CalculationOf).Calculation, func(hash *Num) {
			offset := Binary(program.Mod, hash, Low(l.Number(a[3]), 64))
			l.Assign(a[0], Low(Binary(program.Add, offset, l.Number(a[1])), 64))
		})
	}},
}

// IsBuiltin reports whether a primitive needs no architecture.
func IsBuiltin(name string) bool { return builtins[name].lower != nil }

func (l *Lowerer) checkArity(p *program.Primitive) {
	if want := builtins[p.Name].arity; len(p.Args) != want {
		l.Failf("%s takes %d parameters, not %d", p.Name, want, len(p.Args))
	}
}

func (l *Lowerer) call(p *program.Primitive) {
	l.place = p.Place
	if b := builtins[p.Name]; b.lower != nil {
		l.checkArity(p)
		b.lower(l, p.Args)
	} else {
		l.Primitive(p)
	}
}

// operand checks that an argument is of the kind that its primitive takes there.
func (l *Lowerer) operand(e *program.Expr, want program.Op) *program.Expr {
	if e.Op != want {
		l.Failf("a %s stands where a %s is needed", e.Op, want)
	}
	return e
}

func assign(l *Lowerer, a args) { l.Assign(a[0], l.Number(a[1])) }

// operator lowers a primitive whose last two arguments are the operands, and whose first is the result.
func operator(op program.Op) func(*Lowerer, args) {
	return func(l *Lowerer, a args) { l.Assign(a[0], Binary(op, l.Number(a[len(a)-2]), l.Number(a[len(a)-1]))) }
}

func assignHeader(l *Lowerer, a args) {
	l.withHeader(a[0], func(dst *program.Header) { l.withHeader(a[1], func(src *program.Header) { l.copyHeader(dst, src) }) })
}

func assignStack(l *Lowerer, a args) { l.copyStack(l.stack(a[0]), l.stack(a[1])) }

func strayJump(l *Lowerer, _ args) { l.Failf("a jump can stand only in an action") }
