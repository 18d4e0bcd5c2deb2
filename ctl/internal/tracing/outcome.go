package tracing

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
)

type eventTest = func(trace.Event) bool

// outcomes make a test from what follows the = of a term, which may be nothing.
var outcomes = map[string]func(p *program.Model, value string) (eventTest, error){
	"dropped": dropped, "sent": sent, "hit": lookedUp("hit"), "miss": lookedUp("miss"),
}

func fate(name, result string) eventTest {
	return func(e trace.Event) bool {
		return e.Kind == trace.Fate && e.Name == name && (result == "" || e.Result == result)
	}
}

func dropped(_ *program.Model, reason string) (eventTest, error) {
	if reasons := drop.Names(); reason != "" && !slices.Contains(reasons, reason) {
		return nil, fmt.Errorf("the reasons for a drop are %s", strings.Join(reasons, ", "))
	}
	return fate("dropped", reason), nil
}

func sent(_ *program.Model, value string) (eventTest, error) {
	if value == "" {
		return fate("sent", ""), nil
	}
	port, err := parsePort(value)
	return fate("sent", fmt.Sprint("port ", port)), err
}

func lookedUp(result string) func(*program.Model, string) (eventTest, error) {
	return func(p *program.Model, name string) (eventTest, error) {
		tables := names.NewIndex[string]("table")
		for _, t := range p.Tables {
			tables.Add(t.Name, t.Name)
		}
		full, err := tables.Find(name)
		return func(e trace.Event) bool { return e.Kind == trace.Table && e.Name == full && e.Result == result }, err
	}
}

// Terms returns the starts of the terms that a filter for the program may have, for completion.
func Terms(p *program.Model) []string {
	terms := []string{"dropped", "sent", "port="}
	for _, reason := range drop.Names() {
		terms = append(terms, "dropped="+reason)
	}
	for _, t := range p.Tables {
		terms = append(terms, "hit="+t.Name, "miss="+t.Name)
	}
	for _, field := range indexFields(p).Names() {
		if !strings.Contains(field, "$") {
			terms = append(terms, field+"=")
		}
	}
	return terms
}
