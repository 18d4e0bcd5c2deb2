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

	// An indirect table has these too.
	members records
	lists   fetcher // all lists of members' handles, one after another
	longest int     // of those lists
	powers  bool    // every list's length is a power of two
}

// NewTable returns nil if the table's own structure is likely to be faster.
func NewTable(spec *program.Table, s *table.Snapshot, data *rodata.Pool) *Table {
	rules, otherwise := s.Rules, s.Default
	if i := slices.IndexFunc(rules, matchesAll); i >= 0 {
		rules, otherwise = rules[:i], rules[i].Outcome
	}
	outcomes := make([]table.Outcome, 0, len(rules)+1)
	for _, r := range rules {
		outcomes = append(outcomes, r.Outcome)
	}
	t := &Table{powers: true}
	list := t.recordsOf(append(outcomes, otherwise), s.Members, data)
	firsts, seen := make([]int, len(list)), map[string]int{}
	for i, record := range list {
		key, _ := binary.Append(nil, binary.LittleEndian, record) // it fails only for other types
		if _, known := seen[string(key)]; !known {
			seen[string(key)] = i
		}
		firsts[i] = seen[string(key)]
	}
	bytesBefore := data.Bytes
	p := plan(rules, firsts, data)
	if p.search == nil {
		return nil
	}
	byAnswer := make([][]uint64, len(p.order))
	for answer, i := range p.order {
		byAnswer[answer] = list[i]
	}
	t.Method, t.search, t.records = p.method, p.search, newRecords(byAnswer, spec.Meter != nil, data)
	t.records.erratic = data.Bytes-bytesBefore > firstCache || isMixed(list[:len(rules)])
	return t
}

// firstCache is about the bytes that a lookup may read from without waiting for them.
const firstCache = 64 << 10

// isMixed reports whether no action has three quarters of the records.
func isMixed(list [][]uint64) bool {
	counts, most := map[uint64]int{}, 0
	for _, record := range list {
		counts[record[fieldAction]]++
		most = max(most, counts[record[fieldAction]])
	}
	return 4*most < 3*len(list)
}

func (t *Table) recordsOf(outcomes []table.Outcome, members [][]uint64, data *rodata.Pool) (list [][]uint64) {
	for _, o := range outcomes {
		t.longest, t.powers = max(t.longest, len(o.Members)), t.powers && bits.OnesCount(uint(len(o.Members))) == 1
		list = append(list, fieldsOf(o.Body))
	}
	if t.longest == 0 {
		return list
	}
	var memberFields [][]uint64
	for _, body := range members {
		memberFields = append(memberFields, fieldsOf(body))
	}
	t.members = newRecords(memberFields, false, data)
	handle := func(member int) uint64 { return t.members.handle(ir.NewConst(uint64(member))).K }
	var lists []uint64
	starts := map[*int]uint64{} // outcomes that share a list share its memory
	for i, o := range outcomes {
		if t.longest == 1 {
			list[i] = append(list[i], handle(o.Members[0]))
			continue
		}
		if _, listed := starts[&o.Members[0]]; !listed {
			starts[&o.Members[0]] = uint64(len(lists))
			for _, member := range o.Members {
				lists = append(lists, handle(member))
			}
		}
		list[i] = append(list[i], starts[&o.Members[0]], uint64(len(o.Members)))
	}
	t.lists = array(data, lists)
	return list
}

// member returns the handle of the member that a hash chooses.
func (t *Table) member(record *ir.Var, hash *ir.Expr) *ir.Expr {
	list, length := t.records.field(fieldList, record), t.records.field(fieldLength, record)
	switch {
	case t.longest == 1:
		return list
	case t.powers:
		return t.lists(ir.Binary(ir.Add, list, ir.Binary(ir.And, hash, ir.BinaryK(ir.Sub, length, 1))))
	}
	return t.lists(ir.Binary(ir.Add, list, ir.Binary(ir.Mod, ir.Low(hash, 32), length)))
}

func matchesAll(r table.Rule) bool {
	return len(r.Ranges) == 0 && !slices.ContainsFunc(r.Mask, func(mask uint64) bool { return mask != 0 })
}
