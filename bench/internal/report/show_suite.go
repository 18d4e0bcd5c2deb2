package report

import (
	"fmt"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// TimesBMv2 is the target for every program's packets per CPU second.
const TimesBMv2 = 100

func (s *Suite) sections() []page.Section {
	rivals := rivalSection(s.Workloads)
	rivals.Plots[0].Goal = TimesBMv2
	return []page.Section{
		s.workloadSection(), rivals,
		timingSection("Frame sizes, router-1k in memory", s.Sizes), timingSection("Over veth, 64-byte frames", s.Veth),
		s.targetSection(),
	}
}

func (s *Suite) workloadSection() page.Section {
	section := page.Section{
		Title:   "Workloads, in nanoseconds a packet",
		Columns: []string{"workload", "bmx", "p10 to p90", "hand-written", "p10 to p90", "ratio", "Mpps", "out/in", "allocs/packet"},
	}
	plot := page.Plot{
		Name: "workloads", Title: "Nanoseconds a packet (median, p10 to p90)",
		Series: []page.Series{{Name: "bmx"}, {Name: "hand-written Go"}},
	}
	for _, run := range s.Workloads {
		baseline := []string{"", "", ""}
		if run.Baseline != nil {
			baseline = []string{page.Number(run.Baseline.Median), run.Baseline.String(), page.Number(run.Slowdown)}
			plot.Labels = append(plot.Labels, run.Name)
			run.Spread.addTo(&plot.Series[0])
			run.Baseline.addTo(&plot.Series[1])
		}
		section.Rows = append(section.Rows, []string{
			run.Name, page.Number(run.NsPerPacket), run.Spread.String(), baseline[0], baseline[1], baseline[2],
			page.Number(Ratio(1000, run.NsPerPacket)), percent(Ratio(float64(run.PacketsOut), float64(run.PacketsIn))),
			page.Number(run.AllocsPerPacket),
		})
	}
	if len(plot.Labels) > 0 {
		section.Plots = []page.Plot{plot}
	}
	return section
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
