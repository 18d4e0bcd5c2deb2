package report

import (
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/page"
)

// A generator that reaches this share of a rate has kept up.
const keptUp = 0.9

var limitNotes = map[Limit]string{
	ByGenerator: "Where the limit is the generator, it could send no faster: the device may forward more than is shown.",
	BySink:      "Where the limit is the sink, the packets were lost in this tester's own ring: the device may forward more than is shown.",
}

func (s Search) name() string { return fmt.Sprintf("%s, %d bytes", s.Device, s.FrameSize) }

func orZero(t *Trial) Trial {
	if t == nil {
		return Trial{}
	}
	return *t
}

func (s Search) ofLine(rate float64) string {
	if s.LineRate == 0 {
		return "?"
	}
	return percent(rate / s.LineRate)
}

// bySize plots a figure of each search, with a series for each device.
func bySize(name, title string, searches []Search, figure func(Search) float64) page.Plot {
	p := page.Plot{Name: name, Title: title}
	for _, s := range searches {
		if label := fmt.Sprint(s.FrameSize, " bytes"); !slices.Contains(p.Labels, label) {
			p.Labels = append(p.Labels, label)
		}
	}
	for _, s := range searches {
		i := slices.IndexFunc(p.Series, func(series page.Series) bool { return series.Name == s.Device })
		if i < 0 {
			i, p.Series = len(p.Series), append(p.Series, page.Series{Name: s.Device, Values: make([]float64, len(p.Labels))})
		}
		p.Series[i].Values[slices.Index(p.Labels, fmt.Sprint(s.FrameSize, " bytes"))] = figure(s)
	}
	return p
}

func rateSection(searches []Search) page.Section {
	section := page.Section{
		Title:   "Highest rate without loss",
		Columns: []string{"device, frame", "packets/s", "Mbit/s", "of line", "limit", "lost", "reordered", "most sent/s", "of line", "lost then"},
		Plots: []page.Plot{bySize("rate", "Highest rate without loss, in thousands of packets a second", searches,
			func(s Search) float64 { return orZero(s.Best).Rate / 1000 })},
	}
	for _, s := range searches {
		best, full := orZero(s.Best), Trial{}
		if len(s.Trials) > 0 {
			full = s.Trials[0]
		}
		section.Rows = append(section.Rows, []string{
			s.name(), page.Number(best.Rate), page.Number(best.Rate * float64(s.FrameSize) * 8 / 1e6), s.ofLine(best.Rate), string(s.Limit),
			page.Count(best.Lost), page.Count(best.Reordered), page.Number(full.Rate), s.ofLine(full.Rate), percent(full.Loss()),
		})
		if note := limitNotes[s.Limit]; note != "" && !slices.Contains(section.Notes, note) {
			section.Notes = append(section.Notes, note)
		}
		if s.Best == nil {
			section.Notes = append(section.Notes, s.name()+": every rate that was tried lost packets.")
		}
		if len(s.Trials) > 1 && best.Rate < keptUp*best.Asked {
			section.Notes = append(section.Notes, s.name()+": the generator was held up, so the rate is too low. Try a quieter machine.")
		}
		if best.Duplicated > 0 {
			section.Notes = append(section.Notes, fmt.Sprintf("%s: %d packets came back more than once.", s.name(), best.Duplicated))
		}
	}
	if searches[0].LineRate > 0 {
		section.Plots = append(section.Plots, bySize("line-rate", "The same, in percent of the line rate", searches,
			func(s Search) float64 { return 100 * Ratio(orZero(s.Best).Rate, s.LineRate) }))
	}
	return section
}

func latencySection(searches []Search) page.Section {
	section := page.Section{
		Title:   "Latency, in microseconds",
		Columns: []string{"device, frame", "at packets/s", "p50", "p90", "p99", "p99.9", "max"},
		Plots: []page.Plot{
			bySize("latency", "Median latency at a tenth of the highest rate, in microseconds", searches,
				func(s Search) float64 { return orZero(s.Light).Latency.P50 }),
		},
	}
	for _, s := range searches {
		for _, t := range []*Trial{s.Best, s.Light} {
			if t == nil {
				continue
			}
			l := t.Latency
			section.Rows = append(section.Rows, []string{
				s.name(), page.Number(t.Rate), page.Number(l.P50), page.Number(l.P90), page.Number(l.P99), page.Number(l.P999), page.Number(l.Max),
			})
		}
	}
	return section
}
