package state_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/internal/table"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func example(name string) *program.Model {
	return must(program.Load(must(examples.Programs.ReadFile(name + "/" + name + ".json"))))
}

func TestResetEmptiesTablesAndTheProfilesThatTheyUse(t *testing.T) {
	inst := must(state.New(example("router6"), state.Config{}))
	routes := inst.Tables[slices.IndexFunc(inst.Tables, func(t *table.Table) bool { return t.Profile() != nil })]
	action := routes.Profile().Actions()[0]
	member := must(routes.Profile().AddMember(action, make([][]byte, len(action.Params))))
	must(routes.Add(table.Entry{Key: []program.Match{{Value: make([]byte, 16)}}, Target: table.Target{Kind: table.ToMember, Handle: member}}))
	inst.Reset()
	if members, _ := routes.Profile().Len(); members != 0 || routes.Len() != 0 {
		t.Errorf("%d members and %d entries are left", members, routes.Len())
	}
}

func TestAnUnknownHashIsRefusedWithItsPlace(t *testing.T) {
	p := example("sketch")
	p.Calculations[0].Algorithm = "crc7"
	if _, err := state.New(p, state.Config{}); err == nil || !strings.Contains(err.Error(), "calculations[0]") || !strings.Contains(err.Error(), "crc7") {
		t.Errorf("got %v", err)
	}
}
