package jit_test

import (
	"bytes"
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/jit"
)

// variable is a field of a generated program.
type variable struct {
	header, name       string
	width              int
	signed, saturating bool
}

// values is one packet's fields, as bmv2 would hold them.
type values map[*variable]*big.Int

// formula is an expression in JSON, with what math/big makes of it.
type formula struct {
	json object
	eval func(values) *big.Int
}

type generator struct {
	*rand.Rand
	vars []*variable
}

func pow2(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(1), uint(n)) }
func ones(n int) *big.Int { return new(big.Int).Sub(pow2(n), big.NewInt(1)) }

func lowBits(k *big.Int, n int) *big.Int { return new(big.Int).And(k, ones(n)) }

func wrapped(k *big.Int, n int) *big.Int {
	k = lowBits(k, n)
	if k.Bit(n-1) == 1 {
		k.Sub(k, pow2(n))
	}
	return k
}

func clamped(k *big.Int, n int, signed bool) *big.Int {
	least, most := new(big.Int), ones(n)
	if signed {
		least, most = least.Neg(pow2(n-1)), ones(n-1)
	}
	switch {
	case k.Cmp(least) < 0:
		return least
	case k.Cmp(most) > 0:
		return most
	}
	return k
}

func truth(holds bool) *big.Int {
	if holds {
		return big.NewInt(1)
	}
	return new(big.Int)
}

// set follows bmv2's Field::export_bytes, which leaves a signed field's value as it is if its bits hold it.
func (v *variable) set(in values, k *big.Int) {
	switch {
	case v.saturating:
		k = clamped(k, v.width, v.signed)
	case !v.signed:
		k = lowBits(k, v.width)
	case k.Sign() < 0 || k.BitLen() > v.width:
		k = wrapped(k, v.width)
	}
	in[v] = k
}

func (g *generator) width() int {
	edges := []int{1, 2, 7, 8, 9, 16, 31, 32, 33, 48, 57, 63, 64, 65, 72, 127, 128, 129, 200}
	if g.IntN(4) == 0 {
		return 1 + g.IntN(140)
	}
	return edges[g.IntN(len(edges))]
}

func (g *generator) bits(n int) *big.Int {
	switch g.IntN(8) {
	case 0:
		return lowBits(big.NewInt(g.Int64N(4)), n)
	case 1:
		return lowBits(big.NewInt(-1-g.Int64N(3)), n)
	case 2:
		return pow2(g.IntN(n))
	case 3:
		return ones(g.IntN(n))
	}
	k := new(big.Int)
	for k.BitLen() < n {
		k.Lsh(k, 64).Or(k, new(big.Int).SetUint64(g.Uint64()))
	}
	return lowBits(k, n)
}

func constant(k *big.Int) formula { return formula{bigNumber(k), func(values) *big.Int { return k }} }

func combine(op string, a, b formula, f func(x, y *big.Int) *big.Int) formula {
	return formula{operator(op, a.json, b.json), func(in values) *big.Int { return f(a.eval(in), b.eval(in)) }}
}

func arithmetic(op string, a, b formula) formula {
	f := map[string]func(z, x, y *big.Int) *big.Int{
		"+": (*big.Int).Add, "-": (*big.Int).Sub, "*": (*big.Int).Mul, "/": (*big.Int).Div, "%": (*big.Int).Mod,
		"&": (*big.Int).And, "|": (*big.Int).Or, "^": (*big.Int).Xor,
		"<<": func(z, x, y *big.Int) *big.Int { return z.Lsh(x, uint(y.Uint64())) },
		">>": func(z, x, y *big.Int) *big.Int { return z.Rsh(x, uint(y.Uint64())) },
	}[op]
	return combine(op, a, b, func(x, y *big.Int) *big.Int { return f(new(big.Int), x, y) })
}

func (g *generator) pick(ops ...string) string { return ops[g.IntN(len(ops))] }

func (g *generator) masked(depth, width int) formula {
	return arithmetic("&", g.number(depth), constant(ones(width)))
}

func (g *generator) number(depth int) formula {
	if depth <= 0 {
		if g.IntN(4) == 0 {
			k := g.bits(g.width())
			if g.IntN(4) == 0 {
				k.Neg(k)
			}
			return constant(k)
		}
		v := g.vars[g.IntN(len(g.vars))]
		return formula{field(v.header, v.name), func(in values) *big.Int { return in[v] }}
	}
	depth -= 1 + g.IntN(2)
	switch g.IntN(12) {
	case 0, 1:
		return g.masked(depth, g.width())
	case 2:
		return arithmetic(g.pick("<<", ">>"), g.number(depth), constant(big.NewInt(int64(g.width()-1))))
	case 3:
		return arithmetic(g.pick("<<", ">>"), g.number(depth), g.masked(depth, 1+g.IntN(8)))
	case 4:
		return arithmetic(g.pick("/", "%"), g.masked(depth, g.width()), arithmetic("+", g.masked(depth, g.width()), constant(pow2(0))))
	case 5:
		width := constant(big.NewInt(int64(g.width())))
		if g.IntN(8) == 0 {
			width = arithmetic("+", g.masked(0, 7), constant(pow2(0)))
		}
		op := g.pick("two_comp_mod", "sat_cast", "usat_cast")
		return combine(op, g.number(depth), width, func(x, n *big.Int) *big.Int {
			if op == "two_comp_mod" {
				return wrapped(x, int(n.Int64()))
			}
			return clamped(x, int(n.Int64()), op == "sat_cast")
		})
	case 6:
		a := g.number(depth)
		return formula{operator("~", nil, a.json), func(in values) *big.Int { return new(big.Int).Not(a.eval(in)) }}
	case 7:
		cond, yes, no := g.condition(depth), g.number(depth), g.number(depth)
		return formula{choose(cond.json, yes.json, no.json), func(in values) *big.Int {
			if cond.eval(in).Sign() != 0 {
				return yes.eval(in)
			}
			return no.eval(in)
		}}
	case 8:
		cond := g.condition(depth)
		return formula{operator("b2d", nil, cond.json), cond.eval}
	}
	return arithmetic(g.pick("+", "-", "*", "&", "|", "^"), g.number(depth), g.number(depth))
}

func (g *generator) condition(depth int) formula {
	switch n := g.IntN(8); {
	case n == 0:
		a := g.number(depth)
		return formula{operator("d2b", nil, a.json), func(in values) *big.Int { return truth(a.eval(in).Sign() != 0) }}
	case n == 1 && depth > 0:
		a := g.condition(depth - 1)
		return formula{operator("not", nil, a.json), func(in values) *big.Int { return truth(a.eval(in).Sign() == 0) }}
	case n == 2 && depth > 0:
		op := g.pick("and", "or", "!=")
		return combine(op, g.condition(depth-1), g.condition(depth-1), func(x, y *big.Int) *big.Int {
			sum := x.Sign() + y.Sign()
			return truth(map[string]bool{"and": sum == 2, "or": sum > 0, "!=": sum == 1}[op])
		})
	}
	op := g.pick("==", "!=", "<", "<=", ">", ">=")
	return combine(op, g.number(depth), g.number(depth-1), func(x, y *big.Int) *big.Int {
		c := x.Cmp(y)
		return truth(map[string]bool{"==": c == 0, "!=": c != 0, "<": c < 0, "<=": c <= 0, ">": c > 0, ">=": c >= 0}[op])
	})
}

func (g *generator) fields(header string, n int) (fields []array) {
	total := 0
	for i := range n + 1 {
		v := &variable{header: header, name: fmt.Sprint("f", i), width: g.width(), saturating: g.IntN(10) == 0}
		if i == n {
			v.width = 8 - total%8
		}
		v.signed = v.width > 1 && g.IntN(4) == 0
		g.vars, fields, total = append(g.vars, v), append(fields, array{v.name, v.width, v.signed, v.saturating}), total+v.width
	}
	return fields
}

func (g *generator) packet(in values) []byte {
	all, width := new(big.Int), 0
	for _, v := range g.vars {
		if v.header != "meta" {
			all.Lsh(all, uint(v.width)).Or(all, lowBits(in[v], v.width))
			width += v.width
		}
	}
	return append(all.FillBytes(make([]byte, width/8)), "payload"...)
}

// statement assigns a formula to a field, if a condition holds.
type statement struct {
	target      *variable
	cond, value formula
}

func (g *generator) program() (s *source, steps []statement) {
	s = new(source)
	s.parsed("a", g.fields("a", 6)...)
	s.parsed("b", g.fields("b", 6)...)
	s.declare("meta", g.fields("meta", 3)...)
	for range 8 {
		step := statement{g.vars[g.IntN(len(g.vars))], constant(pow2(0)), g.number(g.IntN(5))}
		if g.IntN(4) == 0 {
			step.cond = g.condition(1)
			s.do("_jump_if_zero", operator("b2d", nil, step.cond.json), number(int64(len(s.primitives)+2)))
		}
		s.do("assign", field(step.target.header, step.target.name), step.value.json)
		steps = append(steps, step)
	}
	return s, steps
}

func TestExpressionsAgreeWithMathBig(t *testing.T) {
	for seed := range uint64(600) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
		s, steps := g.program()
		var frames, want [][]byte
		for range 1 + g.IntN(24) {
			in := values{}
			for _, v := range g.vars {
				switch in[v] = g.bits(v.width); {
				case v.header == "meta":
					in[v] = new(big.Int)
				case v.signed:
					in[v] = wrapped(in[v], v.width)
				}
			}
			frames = append(frames, g.packet(in))
			for _, step := range steps {
				if step.cond.eval(in).Sign() != 0 {
					step.target.set(in, step.value.eval(in))
				}
			}
			want = append(want, g.packet(in))
		}
		check := func(o jit.Options) {
			t.Run(fmt.Sprint(seed, o.Skip), func(t *testing.T) {
				p := newPipe(t, s, o)
				for i, got := range p.run(frames...) {
					if !bytes.Equal(got.data, want[i]) {
						t.Fatalf("packet %x\nwant   %x\ngot    %x\n%s\n%v", frames[i], want[i], got.data, s.json(), p.code)
					}
				}
			})
		}
		if seed%16 == 0 {
			eachSetting(check)
		} else {
			check(jit.Options{})
		}
		if t.Failed() {
			return
		}
	}
}
