package report

import (
	"github.com/bmx-switch/bmx/bench/internal/page"
)

// The units of contests.
const (
	UnitGigabits     = "Gbit/s"
	UnitMillions     = "Mpps"
	UnitMicroseconds = "µs"
)

// Contest is devices that took turns at one measurement over links.
type Contest struct {
	Title string   `json:"title"`
	Unit  string   `json:"unit"`
	Sides []Timing `json:"sides"` // their spreads are of the turns, in Unit
}

func (c Contest) section() page.Section {
	section := page.Section{Title: c.Title, Columns: []string{"", c.Unit, "p10 to p90"}}
	for _, side := range c.Sides {
		section.Rows = append(section.Rows, append([]string{side.Name}, side.Spread.cells()...))
	}
	return section
}

func (c Contest) figures() (all []figure) {
	for _, side := range c.Sides {
		all = append(all, figure{c.Title + ": " + side.Name, c.Unit, side.Spread.Median, side.Spread.P10, side.Spread.P90})
	}
	return all
}

func moreIsBetter(unit string) bool {
	return unit == unitRate || unit == UnitGigabits || unit == UnitMillions
}
