package stf_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/program"
)

// Machine code is compiled for what the tables hold, in a form that depends on how many entries there
// are and on their masks. Here tables grow, change and shrink between batches of packets, and every form
// and every switch between two must give what the tables' own searches give.
func FuzzChangingTables(f *testing.F) {
	seeds := seeds(f)
	for i, s := range seeds {
		if p, err := program.Load(s.program); err == nil && len(writableTables(p)) > 0 {
			f.Add(uint8(i), uint64(i))
		}
	}
	f.Fuzz(func(t *testing.T, choice uint8, seed uint64) {
		s := seeds[int(choice)%len(seeds)]
		p, err := program.Load(s.program)
		if err != nil {
			t.Fatal(err)
		}
		agree(t, p, newChurn(s.script, seed).script(writableTables(p)))
	})
}

func writableTables(p *program.Model) (tables []*program.Table) {
	for _, t := range p.Tables {
		if len(t.Keys) > 0 && !t.ConstEntries && len(t.Actions) > 0 && t.Profile == nil {
			tables = append(tables, t)
		}
	}
	return tables
}

// churn writes a script. Its keys are cut from the packets, so that many entries are hit.
type churn struct {
	*rand.Rand
	out     strings.Builder
	packets []string
	bytes   []*big.Int
}

func newChurn(opening []byte, seed uint64) *churn {
	c := &churn{Rand: rand.New(rand.NewPCG(seed, 1)), bytes: []*big.Int{new(big.Int)}}
	for line := range strings.Lines(string(opening)) {
		words := strings.Fields(line)
		if len(words) < 3 || words[0] != "packet" {
			c.out.WriteString(line)
			continue
		}
		c.packets = append(c.packets, strings.TrimSpace(line))
		digits := strings.Join(words[2:], "")
		for end := 2; end <= min(len(digits), 128); end += 2 {
			n, _ := new(big.Int).SetString(digits[:end], 16)
			c.bytes = append(c.bytes, n)
		}
	}
	return c
}

func (c *churn) script(tables []*program.Table) []byte {
	const rounds = 5
	for round := 0; round < rounds && len(tables) > 0; round++ {
		for _, t := range tables {
			c.change(t)
		}
		fmt.Fprintf(&c.out, "\n%s\n", strings.Join(c.packets, "\n"))
	}
	return []byte(c.out.String())
}

func (c *churn) change(t *program.Table) {
	switch c.IntN(8) {
	case 0:
		fmt.Fprintln(&c.out, "\ntable_clear", t.Name)
	case 1:
		fmt.Fprintln(&c.out, "\ntable_delete", t.Name, c.IntN(3))
	case 2:
		name, data := c.action(t)
		fmt.Fprintln(&c.out, "\ntable_modify", t.Name, name, c.IntN(3), data)
	case 3:
		name, data := c.action(t)
		fmt.Fprintln(&c.out, "\ntable_set_default", t.Name, name, data)
	default:
		shapes := []uint64{c.Uint64(), c.Uint64(), c.Uint64()}[:1+c.IntN(3)]
		for range []int{1, 2, 6, 30, 150}[c.IntN(5)] {
			shape := shapes[c.IntN(len(shapes))]
			if c.IntN(8) == 0 {
				shape = c.Uint64()
			}
			c.add(t, rand.New(rand.NewPCG(shape, 2)))
		}
	}
}

// add takes its masks from shape, so that entries can have the same.
func (c *churn) add(t *program.Table, shape *rand.Rand) {
	name, data := c.action(t)
	fmt.Fprint(&c.out, "\ntable_add ", t.Name, " ", name)
	priority := ""
	for _, k := range t.Keys {
		width := k.Field.Field.Width
		value := c.value(width)
		fmt.Fprintf(&c.out, " %#x", value)
		switch k.Kind {
		case program.MatchLPM:
			fmt.Fprint(&c.out, "/", shape.IntN(width+1))
		case program.MatchTernary:
			mask := new(big.Int).Lsh(big.NewInt(-1), uint(shape.IntN(width+1)*shape.IntN(2)))
			mask.AndNot(mask, big.NewInt(shape.Int64()*shape.Int64N(2)))
			fmt.Fprintf(&c.out, "&&&%#x", lowBits(mask, width*min(shape.IntN(3), 1)))
			priority = fmt.Sprint(1 + c.IntN(50))
		case program.MatchRange:
			high := lowBits(new(big.Int).Add(value, big.NewInt(c.Int64N(300))), width)
			fmt.Fprintf(&c.out, "->%#x", high)
			priority = fmt.Sprint(1 + c.IntN(50))
		case program.MatchExact, program.MatchValid:
		}
	}
	fmt.Fprint(&c.out, " => ", data, " ", priority)
}

func lowBits(n *big.Int, width int) *big.Int {
	return new(big.Int).Mod(n, new(big.Int).Lsh(big.NewInt(1), uint(width)))
}

func (c *churn) value(width int) *big.Int {
	if c.IntN(4) == 0 {
		return lowBits(big.NewInt(c.Int64N(8)), width)
	}
	return lowBits(c.bytes[c.IntN(len(c.bytes))], width)
}

func (c *churn) action(t *program.Table) (name, data string) {
	a := t.Actions[c.IntN(len(t.Actions))]
	for _, p := range a.Params {
		data += fmt.Sprintf(" %#x", c.value(p.Width))
	}
	return a.Name, data
}
