package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// profileSection lists the parts, the costliest first.
func profileSection(runs []Run) page.Section {
	g := grid{Plot: page.Plot{Name: "profile", Title: "Nanoseconds a received packet"}, runs: runs}
	causes := map[string]string{}
	for i, run := range runs {
		for _, part := range slices.SortedStableFunc(slices.Values(run.Profile), costliestFirst) {
			g.set(part.label(), i, part.NsPerPacket)
			causes[part.label()] = part.Cause
		}
	}
	s := g.section("Where the time goes", "ns/packet", func(_ Run, ns float64) string { return page.Number(ns) })
	s.Columns, s.EndsInText = append(s.Columns, "cause"), true
	for i, row := range s.Rows {
		s.Rows[i] = append(row, causes[row[0]])
	}
	return s
}

func costliestFirst(a, b Part) int { return cmp.Compare(b.NsPerPacket, a.NsPerPacket) }

func (p Part) label() string {
	if p.Source == "" {
		return p.Name
	}
	return fmt.Sprintf("%s (%s)", p.Name, p.Source)
}
