package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// Comparison is the figures that two reports share.
type Comparison struct {
	Version int      `json:"version"`
	Changes []Change `json:"changes"`
	Notes   []string `json:"notes,omitempty"`

	before, after *Report
}

// Change is one figure in both reports.
type Change struct {
	Name    string  `json:"name"`
	Unit    string  `json:"unit"`
	Before  float64 `json:"before"`
	After   float64 `json:"after"`
	Verdict string  `json:"verdict"` // "better", "worse" or "same"
}

// figure is a value with the range in which it may lie.
type figure struct {
	name, unit       string
	value, low, high float64
}

const (
	unitTime   = "ns/packet"
	unitAllocs = "allocs/packet"
	unitRate   = "packets/s"
	// leeway is the range given to a figure whose spread was not measured.
	leeway = 0.05
)

func (r *Report) figures() (all []figure) {
	timed := func(name string, s Spread) { all = append(all, figure{name, unitTime, s.Median, s.P10, s.P90}) }
	single := func(name, unit string, v float64) {
		all = append(all, figure{name, unit, v, v * (1 - leeway), v * (1 + leeway)})
	}
	runs := r.Memory
	if r.Suite != nil {
		runs = r.Suite.Workloads
	}
	for _, run := range runs {
		timed(run.Name, run.Spread)
		for _, part := range run.Profile {
			single(run.Name+": "+part.Name, unitTime, part.NsPerPacket)
		}
		single(run.Name, unitAllocs, run.AllocsPerPacket)
	}
	if r.Suite != nil {
		for _, t := range slices.Concat(r.Suite.Sizes, r.Suite.Veth) {
			timed(t.Name, t.Spread)
		}
		for _, contest := range r.Suite.Links {
			all = append(all, contest.figures()...)
		}
	}
	for _, s := range r.Wire {
		single(s.name(), unitRate, orZero(s.Best).Rate)
		if s.Light != nil {
			single(s.name(), "µs at light load", s.Light.Latency.P50)
		}
	}
	return all
}

// Compare matches the figures of two reports by name.
func Compare(before, after *Report) (*Comparison, error) {
	c := &Comparison{Version: Version, before: before, after: after}
	if before.Machine != after.Machine {
		c.Notes = append(c.Notes, "The reports come from different machines.")
	}
	var gone []figure
	unmatched := after.figures()
	for _, old := range before.figures() {
		i := slices.IndexFunc(unmatched, func(f figure) bool { return f.name == old.name && f.unit == old.unit })
		if i < 0 {
			gone = append(gone, old)
			continue
		}
		c.Changes = append(c.Changes, Change{old.name, old.unit, old.value, unmatched[i].value, verdict(old, unmatched[i])})
		unmatched = slices.Delete(unmatched, i, i+1)
	}
	c.noteUnmatched("before", gone)
	c.noteUnmatched("after", unmatched)
	if len(c.Changes) == 0 {
		return nil, errors.New("the reports have no figure in common; compare two of one kind, with the same sizes or workloads")
	}
	return c, nil
}

func (c *Comparison) noteUnmatched(when string, figures []figure) {
	if len(figures) == 0 {
		return
	}
	note := fmt.Sprintf("Only %s: %s", when, figures[0].name)
	if len(figures) > 1 {
		note += fmt.Sprintf(", and %d more", len(figures)-1)
	}
	c.Notes = append(c.Notes, note+".")
}

func verdict(before, after figure) string {
	switch {
	case before.low <= after.high && after.low <= before.high:
		return "same"
	case (after.value > before.value) == moreIsBetter(before.unit):
		return "better"
	}
	return "worse"
}

// WriteJSON writes the comparison for programs.
func (c *Comparison) WriteJSON(w io.Writer) error { return writeJSON(w, c) }

func writeJSON(w io.Writer, v any) error {
	e := json.NewEncoder(w)
	e.SetIndent("", "  ")
	return e.Encode(v)
}

// Page lays the comparison out.
func (c *Comparison) Page() page.Page {
	s := page.Section{
		Title: "Changes", Columns: []string{"", "unit", "before", "after", "change", ""},
		Notes: append([]string{`"same" means that the two spreads overlap.`}, c.Notes...),
	}
	var units []string
	for _, change := range c.Changes {
		if change.Unit == unitAllocs && change.Verdict == "same" {
			continue
		}
		s.Rows = append(s.Rows, []string{
			change.Name, change.Unit, page.Number(change.Before), page.Number(change.After),
			fmt.Sprintf("%+.1f%%", 100*Ratio(change.After-change.Before, change.Before)), change.Verdict,
		})
		if !slices.Contains(units, change.Unit) {
			units = append(units, change.Unit)
			s.Plots = append(s.Plots, page.Plot{
				Name: fmt.Sprint("change-", len(units)), Title: change.Unit, Series: []page.Series{{Name: "before"}, {Name: "after"}},
			})
		}
		p := &s.Plots[slices.Index(units, change.Unit)]
		p.Labels = append(p.Labels, change.Name)
		p.Series[0].Values, p.Series[1].Values = append(p.Series[0].Values, change.Before), append(p.Series[1].Values, change.After)
	}
	describe := func(when string, r *Report) string {
		return fmt.Sprintf("%s: %s; %s; %s", when, r.Subject, r.origin(), r.Machine)
	}
	return page.Page{
		Title: "bmx bench: two reports compared", Intro: []string{describe("Before", c.before), describe("After", c.after)},
		Sections: []page.Section{s},
	}
}
