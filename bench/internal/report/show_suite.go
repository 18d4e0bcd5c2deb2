package report

import (
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// TimesBMv2 is the target for every program's packets per CPU second.
const TimesBMv2 = 100

func (s *Suite) sections() []page.Section {
	rivals := rivalSection(s.Workloads)
	rivals.Plots[0].Goal = TimesBMv2
	sections := []page.Section{
		s.workloadSection(), s.baselineSection(), rivals,
		timingSection("Frame sizes, router-1k in memory", s.Sizes), timingSection("Over veth, 64-byte frames", s.Veth),
	}
	for _, contest := range s.Links {
		sections = append(sections, contest.section())
	}
	return append(sections, s.targetSection())
}

func (s *Suite) workloadSection() page.Section {
	section := page.Section{
		Title:   "Workloads, in nanoseconds a packet",
		Columns: []string{"workload", "bmx", "p10 to p90", "hand-written", "p10 to p90", "the ports alone", "Mpps", "out/in", "allocs/packet"},
	}
	plot := page.Plot{
		Name: "workloads", Title: "Nanoseconds a packet (median, p10 to p90)",
		Series: []page.Series{{Name: "bmx"}, {Name: "hand-written Go"}},
	}
	for _, run := range s.Workloads {
		if run.Baseline != nil {
			plot.Labels = append(plot.Labels, run.Name)
			run.Spread.addTo(&plot.Series[0])
			run.Baseline.addTo(&plot.Series[1])
		}
		section.Rows = append(section.Rows, slices.Concat(
			[]string{run.Name}, run.Spread.cells(), run.Baseline.cells(), run.Ports.cells()[:1],
			[]string{
				page.Number(Ratio(1000, run.NsPerPacket)), percent(Ratio(float64(run.PacketsOut), float64(run.PacketsIn))),
				page.Number(run.AllocsPerPacket),
			}))
	}
	if len(plot.Labels) > 0 {
		section.Plots = []page.Plot{plot}
	}
	return section
}

func (s *Suite) baselineSection() page.Section {
	section := page.Section{
		Title:   "Time over hand-written Go",
		Columns: []string{"workload", "net of the ports", "p10 to p90", "with the ports"},
	}
	for _, run := range s.Workloads {
		if run.Baseline != nil {
			section.Rows = append(section.Rows, slices.Concat([]string{run.Name}, run.NetSlowdown.cells(), []string{page.Number(run.Slowdown)}))
		}
	}
	return section
}

// cells returns the median and the range, which are empty for a figure that was not measured.
func (s *Spread) cells() []string {
	if s == nil {
		return []string{"", ""}
	}
	return []string{page.Number(s.Median), s.String()}
}

func timingSection(title string, timings []Timing) page.Section {
	section := page.Section{Title: title, Columns: []string{"", "ns/packet", "p10 to p90", "Mpps"}}
	for _, t := range timings {
		section.Rows = append(section.Rows, []string{t.Name, page.Number(t.Spread.Median), t.Spread.String(), page.Number(Ratio(1000, t.Spread.Median))})
	}
	return section
}

func (s *Suite) targetSection() page.Section {
	section := page.Section{Title: "Targets", Columns: []string{"", "figure", "target", "met"}}
	for _, t := range s.Targets {
		bound, met := "at most", "NO"
		if t.AtLeast {
			bound = "at least"
		}
		if t.Met {
			met = "yes"
		}
		section.Rows = append(section.Rows, []string{t.Name, page.Number(t.Value), fmt.Sprint(bound, " ", t.Limit), met})
	}
	return section
}
