package names_test

import (
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/names"
)

func TestFindTakesFullAndUniqueShortNames(t *testing.T) {
	index := names.NewIndex[string]("table")
	for _, name := range []string{"In.acl", "Out.acl", "In.l3.routes", "In.nat", "nat", "Out.nat"} {
		index.Add(name, name)
	}
	for name, want := range map[string]string{
		"In.acl":    "In.acl",
		"routes":    "In.l3.routes",
		"l3.routes": "In.l3.routes",
		"nat":       "nat",
		"acl":       `more than one table is called "acl"; did you mean In.acl or Out.acl?`,
		"outes":     `there is no table "outes"; did you mean routes?`,
		"ROUTES":    `there is no table "ROUTES"; did you mean routes?`,
		"nta":       `there is no table "nta"; did you mean nat?`,
		"vlans":     `there is no table "vlans"`,
	} {
		got, err := index.Find(name)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s gives %q, want %q", name, got, want)
		}
	}
}
