package specialize

import (
	"math/bits"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/golden"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/pass"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

func TestATableGivesItsGoldenIR(t *testing.T) {
	whole, instance := golden.Optimized(t, "table", pass.ForClosures)
	u, data := whole.Detach(whole.Stages[0], whole.Live(whole.Blocks())), new(rodata.Pool)
	spec := instance.Program.Tables[0]
	compiled := NewTable(spec, Glance(instance.Tables[0]), data)
	Apply(u, func(*program.Table) *Table { return compiled })
	pass.Run(u, pass.Again, nil)
	golden.Check(t, "table", u.String())
}

// evaluate computes the operations that searches use.
func evaluate(e *ir.Expr, vars map[*ir.Var]uint64) uint64 {
	return e.Rewrite(func(e *ir.Expr) *ir.Expr {
		var k uint64
		switch e.Op {
		case ir.Read:
			k = vars[e.Var]
		case ir.Fetch:
			k = *lane.Word(e.K + e.A.K*uint64(e.At.Off)) & ir.LowBits(e.At.Width)
		case ir.Pick:
			k = uint64(chunk{mask: e.K}.of([]uint64{e.A.K}))
		case ir.LowestBit:
			k = uint64(bits.TrailingZeros64(e.A.K))
		default:
			return e
		}
		if k&^e.Ones != 0 {
			panic("a value has bits that its expression rules out: " + e.String())
		}
		return ir.NewConst(k)
	}).K
}

func matches(r table.Rule, key []uint64) bool {
	for w := range key {
		if key[w]&r.Mask[w] != r.Value[w] {
			return false
		}
	}
	return !slices.ContainsFunc(r.Ranges, func(b table.Range) bool { return key[b.Word]&b.Mask < b.Low || key[b.Word]&b.Mask > b.High })
}

// randomRules have two words. The low 16 bits of the second are a range in some sets.
func randomRules(chance *rand.Rand) (rules []table.Rule) {
	used := []uint64{ir.LowBits(chance.IntN(65)) * chance.Uint64N(2), ir.LowBits(1+chance.IntN(48)) << 16}
	kind, common := chance.IntN(4), chance.Uint64()&chance.Uint64()*chance.Uint64N(2)
	masks := make([][]uint64, []int{1, 4, 100, 100}[kind])
	for i := range masks {
		masks[i] = []uint64{used[0] & (chance.Uint64() | -chance.Uint64N(2)), used[1] & (chance.Uint64() | -chance.Uint64N(2))}
		if kind == 2 { // prefixes
			masks[i] = []uint64{0, used[1] &^ ir.LowBits(chance.IntN(bits.Len64(used[1])))}
		}
	}
	ranges, parameters := chance.IntN(5) == 0, 1+chance.Uint64N(1000)
	for range []int{0, 1, 3, 12, 70, 300}[chance.IntN(6)] {
		mask := masks[chance.IntN(len(masks))]
		r := table.Rule{Mask: mask, Value: []uint64{(chance.Uint64() | common) & mask[0], (chance.Uint64() | common) & mask[1]}}
		r.Body = []uint64{table.Hit, 1 + chance.Uint64N(parameters)}
		if low := chance.Uint64N(1 << 16); ranges && chance.IntN(2) == 0 {
			r.Ranges = []table.Range{{Word: 1, Mask: 0xffff, Low: low, High: min(low+chance.Uint64N(9000), 0xffff)}}
		}
		rules = append(rules, r)
	}
	return rules
}

// Each method is held against trying the rules in order.
func TestSearchesFindTheFirstRuleThatMatches(t *testing.T) {
	var methods []string
	for seed := range uint64(250) {
		chance, data := rand.New(rand.NewPCG(seed, 1)), new(rodata.Pool)
		rules := randomRules(chance)
		compiled := NewTable(new(program.Table), &table.Snapshot{Rules: rules, Default: table.Outcome{Body: []uint64{0, 0}}}, data)
		if compiled == nil {
			continue
		}
		methods = append(methods, compiled.Method)
		u := new(ir.Unit)
		w := &writer{unit: u, block: u.NewBlock(), from: new(ir.Instr)}
		first, second, record := u.NewVar("first", 64), u.NewVar("second", 64), u.NewVar("record", 64)
		w.assign(record, compiled.records.handle(compiled.search(w, []*ir.Expr{ir.NewRead(first), ir.NewRead(second)})))
		for range 60 {
			key := keyNear(rules, chance)
			vars := map[*ir.Var]uint64{first: key[0], second: key[1]}
			for _, in := range w.block.Instrs {
				vars[in.Outs[0]] = evaluate(in.Args[0], vars)
			}
			var want uint64
			if i := slices.IndexFunc(rules, func(r table.Rule) bool { return matches(r, key) }); i >= 0 {
				want = rules[i].Body[1]
			}
			if got := evaluate(compiled.records.word(1, record), vars); got != want {
				t.Fatalf("seed %d, %s: key %x finds %d, want %d", seed, compiled.Method, key, got, want)
			}
		}
		runtime.KeepAlive(data)
	}
	for _, method := range []string{"a constant", "comparisons", arrayName, trieName, "perfect hash", "bit vectors", ", "} {
		if !strings.Contains(strings.Join(methods, "\n"), method) {
			t.Errorf("no set of rules was searched by %q", method)
		}
	}
}

// keyNear returns a key that matches some rule, or just fails to.
func keyNear(rules []table.Rule, chance *rand.Rand) []uint64 {
	key := []uint64{chance.Uint64(), chance.Uint64()}
	if len(rules) == 0 {
		return key
	}
	r := rules[chance.IntN(len(rules))]
	for w := range key {
		key[w] = key[w]&^r.Mask[w] | r.Value[w]
	}
	for _, b := range r.Ranges {
		key[1] = key[1]&^b.Mask | []uint64{b.Low - 1, b.Low, b.High, b.High + 1}[chance.IntN(4)]&b.Mask
	}
	key[chance.IntN(2)] ^= chance.Uint64N(2) << chance.IntN(64)
	return key
}
