package table_test

import (
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/table"
)

func action(name string, widths ...int) *program.Action {
	a := &program.Action{Object: program.Object{Name: name}}
	for _, w := range widths {
		a.Params = append(a.Params, program.Param{Width: w})
	}
	return a
}

var (
	mark = action("mark", 32)
	wide = action("wide", 32, 9, 100)
	drop = action("drop")
)

// specOf describes a table by its keys, such as "exact:12 lpm:32".
func specOf(keys string) *program.Table {
	spec := &program.Table{Object: program.Object{Name: "t"}, Size: 1 << 21, Actions: []*program.Action{mark, wide, drop}}
	for i, key := range strings.Fields(keys) {
		kind, digits, _ := strings.Cut(key, ":")
		width, _ := strconv.Atoi(digits)
		spec.Keys = append(spec.Keys, program.Key{
			Name: fmt.Sprint("k", i), Kind: program.MatchKind(kind), Field: program.FieldRef{Field: &program.Field{Width: width}},
		})
	}
	return spec
}

// rig is a table with worker 0's reader and a clock that the test moves.
type rig struct {
	*table.Table
	config  table.Config
	reader  *table.Reader
	now     atomic.Int64
	records lane.Column
}

func newRig(t testing.TB, spec *program.Table) *rig {
	t.Helper()
	r := new(rig)
	r.config = table.Config{Workers: 2, RCU: rcu.New(2), Clock: r.now.Load}
	var profile *table.Profile
	if spec.Profile != nil {
		profile = table.NewProfile(spec.Profile, r.config)
	}
	r.Table = must(table.New(spec, profile, r.config))
	r.reader = r.NewReader(0)
	return r
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// packet is a value for each key field.
type packet []*big.Int

func packetOf(values ...int64) (p packet) {
	for _, v := range values {
		p = append(p, big.NewInt(v))
	}
	return p
}

// pack does the compiler's part: it builds the key words of the packets, in the lanes given.
func (r *rig) pack(packets []packet, lanes lane.List) []*lane.Column {
	keys := make([]*lane.Column, r.KeyWords())
	for w := range keys {
		keys[w] = new(lane.Column)
	}
	for n, i := range lanes {
		for _, p := range r.Pieces() {
			for bit := range p.Width {
				keys[p.Word][i] |= uint64(packets[n][p.Key].Bit(p.Low+bit)) << (p.Shift + bit)
			}
		}
	}
	return keys
}

var allLanes = lane.Expand(lane.First(lane.Width), nil)

const missed = -1

// markOf returns the first parameter of a record that hit.
func markOf(record uint64) int {
	if *lane.Word(record)&table.Hit == 0 {
		return missed
	}
	return int(*lane.Word(record + 8))
}

// lookup searches for one packet, and leaves its record in lane 0.
func (r *rig) lookup(values ...int64) (mark int) {
	r.reader.Lookup(r.pack([]packet{packetOf(values...)}, allLanes[:1]), allLanes[:1], &r.records)
	return markOf(r.records[0])
}

func bytesOf(v uint64, size int) []byte {
	return new(big.Int).SetUint64(v).FillBytes(make([]byte, size))
}

func marked(n int) table.Target {
	return table.Target{Action: mark, Data: [][]byte{bytesOf(uint64(n), 4)}}
}

// exact returns an entry for a table with one key of one byte.
func exact(key byte, to table.Target) table.Entry {
	return table.Entry{Key: []program.Match{{Value: []byte{key}}}, Target: to}
}
