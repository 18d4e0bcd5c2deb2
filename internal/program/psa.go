package program

import (
	"fmt"
	"slices"
	"strings"
)

// This file is about what p4c's PSA back end leaves out of the JSON for good. psa_switch runs such
// a program without it, so bmx does too, and says why to whoever misses it.

// Property is a property of a PSA table that p4c drops, and the name under which p4c keeps it.
type Property struct{ Dropped, Kept, value string }

// The dropped properties that have a way round.
var (
	Implementation = Property{"psa_implementation", "implementation", "NAME"}
	DirectCounter  = Property{"psa_direct_counter", "counters", "NAME"}
	IdleTimeout    = Property{"psa_idle_timeout", "support_timeout", "true"}
)

// Remedy says how to keep the property.
func (p Property) Remedy() string {
	return fmt.Sprintf("p4c leaves %s out of the JSON, so write `%s = %s;` beside it", p.Dropped, p.Kept, p.value)
}

// mayHaveLost reports whether the table's source may have the property, although the JSON does not.
func (t *Table) mayHaveLost(p Property) bool {
	has := p == Implementation && t.Profile != nil || p == DirectCounter && t.Counted
	return t.ofPSA && !has && t.Place.File != "" && strings.Contains(t.Name, ".") // p4c's own tables have no dot
}

// Advice returns the end of a sentence that says the table lacks a property, or nothing if p4c cannot be the cause.
func (t *Table) Advice(p Property) string { return advice(p, []*Table{t}) }

// Advice is a table's Advice, for a missing object whose table is not known.
func (p *Model) Advice(property Property) string { return advice(property, p.Tables) }

func advice(p Property, tables []*Table) string {
	const most = 3
	var places []string
	for _, t := range tables {
		if t.mayHaveLost(p) {
			places = append(places, t.Place.Source())
		}
	}
	if len(places) == 0 {
		return ""
	}
	if len(places) > most {
		places = append(places[:most], "elsewhere")
	}
	return fmt.Sprintf("; see the table at %s: %s", strings.Join(places, " or "), p.Remedy())
}

// isPSA reports whether the JSON is from p4c's PSA back end. The headers must have been read.
func (l *loader) isPSA() bool { return l.headers.byName["psa_ingress_output_metadata"] != nil }

// explainPSA gives a remedy to the refusal of each name that the back end uses and does not declare.
func (l *loader) explainPSA() {
	const local = "; p4c leaves out a PSA header that is a local variable, a parser's whole parameter, or the result of " +
		"lookahead<H>() or extract<H>(_): declare a member of the headers' struct in its place"
	const global = "; p4c leaves out a PSA extern that is declared at the top level: declare it in the control that uses it"
	l.headers.remedy, l.headerStacks.remedy = local, local
	l.registers.remedy, l.externs.remedy = global, global
}

func (l *loader) warnOfLostProfiles() {
	if !l.isPSA() {
		return
	}
	unused := func(p *Profile) bool { return len(p.Tables) == 0 }
	if i := slices.IndexFunc(l.Profiles, unused); i >= 0 {
		p := l.Profiles[i]
		l.Warnings = append(l.Warnings, p.Place.Errorf("no table uses action profile %s%s", quote(p.Name), l.Advice(Implementation)))
	}
}
