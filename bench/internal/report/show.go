package report

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// Page lays the report out.
func (r *Report) Page() page.Page {
	p := page.Page{Title: "bmx bench: " + r.Subject, Intro: []string{r.Machine.String(), r.origin()}}
	if len(r.Memory) > 0 {
		p.Sections = append(p.Sections, timeSection(r.Memory), fateSection(r.Memory), profileSection(r.Memory), rivalSection(r.Memory))
	}
	if len(r.Wire) > 0 {
		p.Sections = append(p.Sections, rateSection(r.Wire), latencySection(r.Wire))
	}
	if r.Suite != nil {
		p.Sections = append(p.Sections, r.Suite.sections()...)
	}
	p.Sections = append(p.Sections, page.Section{Title: "Notes", Notes: r.Notes})
	p.Sections = slices.DeleteFunc(p.Sections, func(s page.Section) bool { return len(s.Rows)+len(s.Notes) == 0 })
	return p
}

func (r *Report) origin() string {
	return fmt.Sprintf("bmx %s, %s", r.Build, r.Date.Format(time.DateOnly))
}

func percent(share float64) string { return page.Number(100*share) + "%" }

func (s Spread) String() string { return page.Number(s.P10) + " to " + page.Number(s.P90) }

func (s Spread) addTo(series *page.Series) {
	series.Values, series.Low, series.High = append(series.Values, s.Median), append(series.Low, s.P10), append(series.High, s.P90)
}

func timeSection(runs []Run) page.Section {
	s := page.Section{
		Title:   "One worker in memory",
		Columns: []string{"packets", "flows", "mean bytes", "ns/packet", "p10 to p90", "best", "Mpps", "allocs/packet"},
	}
	rounds := page.Plot{Name: "rounds", Title: "Nanoseconds a packet, round by round", Lines: true, Across: "round"}
	times := page.Plot{Name: "time", Title: "Nanoseconds a packet (median, p10 to p90)", Series: make([]page.Series, 1)}
	for _, run := range runs {
		s.Rows = append(s.Rows, []string{
			run.Name, page.Count(run.Flows), page.Number(run.MeanBytes), page.Number(run.NsPerPacket), run.Spread.String(),
			page.Number(run.Spread.Best), page.Number(Ratio(1000, run.NsPerPacket)), page.Number(run.AllocsPerPacket),
		})
		times.Labels = append(times.Labels, run.Name)
		run.Spread.addTo(&times.Series[0])
		rounds.Series = append(rounds.Series, page.Series{Name: run.Name, Values: run.Rounds})
		for len(rounds.Labels) < len(run.Rounds) {
			rounds.Labels = append(rounds.Labels, fmt.Sprint(len(rounds.Labels)+1))
		}
	}
	s.Plots = []page.Plot{times, rounds}
	return s
}

// grid is a figure for each name in each run.
type grid struct {
	page.Plot
	runs []Run
}

func (g *grid) set(name string, run int, value float64) {
	if g.Series == nil {
		for _, r := range g.runs {
			g.Series = append(g.Series, page.Series{Name: r.Name})
		}
	}
	row := slices.Index(g.Labels, name)
	if row < 0 {
		row, g.Labels = len(g.Labels), append(g.Labels, name)
		for i := range g.Series {
			g.Series[i].Values = append(g.Series[i].Values, 0)
		}
	}
	g.Series[run].Values[row] += value
}

func (g *grid) section(title, first string, cell func(run Run, value float64) string) page.Section {
	s := page.Section{Title: title, Columns: []string{first}, Plots: []page.Plot{g.Plot}}
	for _, run := range g.runs {
		s.Columns = append(s.Columns, run.Name)
	}
	for row, name := range g.Labels {
		cells := []string{name}
		for i, run := range g.runs {
			cells = append(cells, cell(run, g.Series[i].Values[row]))
		}
		s.Rows = append(s.Rows, cells)
	}
	return s
}

func fateSection(runs []Run) page.Section {
	g := grid{runs: runs}
	for i, run := range runs {
		g.set("received", i, float64(run.PacketsIn))
		if run.Copied > 0 {
			g.set("copied", i, float64(run.Copied))
		}
		left := run.PacketsIn + run.Copied
		for _, port := range slices.Sorted(maps.Keys(run.Sent)) {
			g.set(fmt.Sprint("sent on port ", port), i, float64(run.Sent[port]))
			left -= min(left, run.Sent[port])
		}
		for _, reason := range slices.Sorted(maps.Keys(run.Drops)) {
			g.set("dropped: "+reason, i, float64(run.Drops[reason]))
			left -= min(left, run.Drops[reason])
		}
		if left > 0 {
			g.set("still queued", i, float64(left))
		}
	}
	s := g.section("What became of the packets", "", func(run Run, n float64) string {
		return fmt.Sprintf("%s (%s)", page.Count(uint64(n)), percent(Ratio(n, float64(run.PacketsIn))))
	})
	s.Plots = nil
	return s
}

// Speedup returns how many times bmv2's packets per CPU second the run forwarded.
func (r Run) Speedup() float64 { return Ratio(r.BMv2.NsPerPacket, r.NsPerPacket) }

func rivalSection(runs []Run) page.Section {
	s := page.Section{
		Title:   "Against bmv2, in packets a CPU second",
		Columns: []string{"", "bmx", "bmv2", "times", "out/in on bmx", "out/in on bmv2"},
		Plots:   []page.Plot{{Name: "bmv2", Title: "Times bmv2's packets a CPU second", Series: make([]page.Series, 1)}},
	}
	plot := &s.Plots[0]
	for _, run := range runs {
		if run.BMv2 == nil {
			continue
		}
		ours := Ratio(float64(run.PacketsOut), float64(run.PacketsIn))
		theirs := Ratio(float64(run.BMv2.PacketsOut), float64(run.BMv2.PacketsIn))
		if math.Abs(ours-theirs) > 0.01 {
			s.Notes = append(s.Notes, run.Name+": the two forwarded different shares, so they did not do quite the same work.")
		}
		s.Rows = append(s.Rows, []string{
			run.Name, page.Number(Ratio(1e9, run.NsPerPacket)), page.Number(Ratio(1e9, run.BMv2.NsPerPacket)), page.Number(run.Speedup()),
			percent(ours), percent(theirs),
		})
		plot.Labels, plot.Series[0].Values = append(plot.Labels, run.Name), append(plot.Series[0].Values, run.Speedup())
	}
	return s
}
