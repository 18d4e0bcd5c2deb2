// Package specialize compiles tables' contents into a stage. A lookup becomes ordinary instructions on
// constant arrays, chosen for the entries that the table has: nothing at all for an empty table, and
// otherwise comparisons, a perfect hash, a trie or bit vectors, none of which has a branch. Actions that
// no entry names go, and parameters that all entries agree on become constants.
//
// The result holds only while the tables stay as they are. Tuner sees to that.
package specialize

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

// Table is a snapshot as arrays, with the way to search them.
type Table struct {
	Method string // for people

	search  search
	records records
	members records // of an indirect table
	lists   uint64  // the address of all lists of members, one after another
	longest int     // of those lists
	powers  bool    // every list's length is a power of two
}

// records is bodies in an array, each in the same number of words.
type records struct {
	bodies  [][]uint64
	stride  int
	address uint64
}

func newRecords(bodies [][]uint64, data *rodata.Pool) records {
	r := records{bodies: bodies}
	for _, body := range bodies {
		r.stride = max(r.stride, len(body))
	}
	words := make([]uint64, r.stride*len(bodies))
	for i, body := range bodies {
		copy(words[i*r.stride:], body)
	}
	r.address = rodata.Add(data, words)
	return r
}

// at returns the address of the record with that number.
func (r *records) at(number *ir.Expr) *ir.Expr {
	return ir.BinaryK(ir.Add, ir.BinaryK(ir.Mul, number, 8*uint64(r.stride)), r.address)
}

// agreed returns some bits of a word, if all records that have the word agree on them.
func (r *records) agreed(word, mask uint64) (k uint64, ok bool) {
	for _, body := range r.bodies {
		if word >= uint64(len(body)) {
			continue // the record's action does not read it
		}
		if ok && body[word]&mask != k {
			return 0, false
		}
		k, ok = body[word]&mask, true
	}
	return k, true
}

// The words of an indirect table's record, after its tag.
const (
	wordList   = 1 // where its list starts, or the member itself if no list is longer than one
	wordLength = 2
)

// NewTable returns nil if the table's own structure is likely to be faster.
func NewTable(s *table.Snapshot, data *rodata.Pool) *Table {
	rules, otherwise := s.Rules, s.Default
	if i := slices.IndexFunc(rules, matchesAll); i >= 0 {
		rules, otherwise = rules[:i], rules[i].Outcome
	}
	outcomes := make([]table.Outcome, 0, len(rules)+1)
	for _, r := range rules {
		outcomes = append(outcomes, r.Outcome)
	}
	outcomes = append(outcomes, otherwise)
	t := &Table{powers: true}
	bodies := t.bodiesOf(outcomes, s.Members, data)

	// Where the search needs no order among its answers, equal records are one.
	var distinct [][]uint64
	numbers, seen := make([]int, len(bodies)), map[string]int{}
	for i, body := range bodies {
		key, _ := binary.Append(nil, binary.LittleEndian, body) // it fails only for other types
		if _, known := seen[string(key)]; !known {
			seen[string(key)], distinct = len(distinct), append(distinct, body)
		}
		numbers[i] = seen[string(key)]
	}
	p := plan(rules, numbers, data)
	if p.search == nil {
		return nil
	}
	if p.shares {
		bodies = distinct
	}
	t.Method, t.search, t.records = p.method, p.search, newRecords(bodies, data)
	return t
}

func matchesAll(r table.Rule) bool {
	return len(r.Ranges) == 0 && !slices.ContainsFunc(r.Mask, func(mask uint64) bool { return mask != 0 })
}

func (t *Table) bodiesOf(outcomes []table.Outcome, members [][]uint64, data *rodata.Pool) (bodies [][]uint64) {
	for _, o := range outcomes {
		t.longest, t.powers = max(t.longest, len(o.Members)), t.powers && bits.OnesCount(uint(len(o.Members))) == 1
		bodies = append(bodies, o.Body)
	}
	if t.longest == 0 {
		return bodies
	}
	t.members = newRecords(members, data)
	address := func(member int) uint64 { return t.members.at(ir.NewConst(uint64(member))).K }
	var lists []uint64
	starts := map[*int]uint64{} // outcomes that share a list share its memory
	for i, o := range outcomes {
		if t.longest == 1 {
			bodies[i] = []uint64{o.Body[0], address(o.Members[0])}
			continue
		}
		if _, listed := starts[&o.Members[0]]; !listed {
			starts[&o.Members[0]] = uint64(len(lists))
			for _, member := range o.Members {
				lists = append(lists, address(member))
			}
		}
		bodies[i] = []uint64{o.Body[0], starts[&o.Members[0]], uint64(len(o.Members))}
	}
	t.lists = rodata.Add(data, lists)
	return bodies
}

// member returns the address of the record that a hash chooses.
func (t *Table) member(spec *program.Table, record *ir.Var, hash *ir.Expr) *ir.Expr {
	word := func(k uint64) *ir.Expr {
		return &ir.Expr{Op: ir.Param, Table: spec, Var: record, K: k, Ones: ir.LowBits(32)}
	}
	if t.longest == 1 {
		address := word(wordList)
		address.Ones = ir.LowBits(64)
		return address
	}
	n := ir.Binary(ir.Mod, ir.Low(hash, 32), word(wordLength))
	if t.powers {
		n = ir.Binary(ir.And, hash, ir.BinaryK(ir.Sub, word(wordLength), 1))
	}
	return ir.NewFetch(t.lists, 8, ir.Binary(ir.Add, word(wordList), n))
}

// source is whose record a Param reads.
type source struct {
	table  *program.Table
	record *ir.Var
}

// Apply replaces the lookups in a unit for which find gives a table. It reports whether there are any.
func Apply(u *ir.Unit, find func(*program.Table) *Table) bool {
	blocks, known := u.Blocks(), map[source]*records{}
	for _, b := range blocks {
		instrs := b.Instrs
		b.Instrs = nil
		for _, in := range instrs {
			var t *Table
			spec, _ := in.Data.(*program.Table)
			if in.Kind == ir.Lookup || in.Kind == ir.Resolve {
				t = find(spec)
			}
			w := &writer{unit: u, block: b, from: in}
			switch {
			case t == nil:
				b.Instrs = append(b.Instrs, in)
			case in.Kind == ir.Lookup:
				known[source{spec, in.Outs[0]}] = &t.records
				w.assign(in.Outs[0], t.records.at(t.search(w, in.Args)))
			default:
				known[source{spec, in.Outs[0]}] = &t.members
				hash := append(slices.Clip(in.Args), ir.NewConst(0))[1]
				w.assign(in.Outs[0], t.member(spec, in.Args[0].Var, hash))
			}
		}
	}
	for _, b := range blocks {
		pruneActions(b, known)
		for _, in := range b.All() {
			for k, arg := range in.Args {
				in.Args[k] = arg.Rewrite(func(e *ir.Expr) *ir.Expr { return constantOf(e, known) })
			}
		}
	}
	return len(known) > 0
}

// paramOf takes apart some bits of a word of a known record.
func paramOf(e *ir.Expr, known map[source]*records) (r *records, word, mask uint64) {
	mask = e.Ones
	if e.Op == ir.And && e.B.Op == ir.Const {
		e = e.A
	}
	if e.Op != ir.Param {
		return nil, 0, 0
	}
	return known[source{e.Table, e.Var}], e.K, mask
}

func constantOf(e *ir.Expr, known map[source]*records) *ir.Expr {
	if r, word, mask := paramOf(e, known); r != nil {
		if k, ok := r.agreed(word, mask); ok {
			return ir.NewConst(k)
		}
	}
	return e
}

// pruneActions sends the actions that no record names where a neighbour goes, which leaves the
// fewest comparisons.
func pruneActions(b *ir.Block, known map[source]*records) {
	if b.End.Kind != ir.Switch {
		return
	}
	r, word, mask := paramOf(b.End.Args[0], known)
	if r == nil || word != 0 {
		return
	}
	named := make([]bool, len(b.Succs))
	for _, body := range r.bodies {
		named[min(body[0]&mask, uint64(len(named)-1))] = true
	}
	neighbour := b.Succs[slices.Index(named, true)]
	for i := range named {
		if named[i] {
			neighbour = b.Succs[i]
		}
		b.Succs[i] = neighbour
	}
}

// writer appends the instructions that stand for one lookup.
type writer struct {
	unit  *ir.Unit
	block *ir.Block
	from  *ir.Instr
}

func (w *writer) assign(v *ir.Var, e *ir.Expr) {
	w.block.Instrs = append(w.block.Instrs,
		&ir.Instr{Kind: ir.Assign, Outs: []*ir.Var{v}, Args: []*ir.Expr{e}, Section: w.from.Section, Source: w.from.Source})
}

// let computes e once.
func (w *writer) let(e *ir.Expr) *ir.Expr {
	if e.Op == ir.Const {
		return e
	}
	v := w.unit.NewTemp(max(2, bits.Len64(e.Ones)))
	w.assign(v, e)
	read := ir.NewRead(v)
	read.Ones = e.Ones
	return read
}
