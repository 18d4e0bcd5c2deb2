package bench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
)

// A turn is long enough for TCP to find its rate, and short against the swings of a machine's speed.
const turnTime, leastTurns = 100 * time.Millisecond, 3

// contestant is a device that is ready to be measured. It takes no processor time between its turns.
type contestant struct {
	name string
	turn func(time.Duration) (float64, error)
}

// standings is each contestant's figures, by turn.
type standings map[string][]float64

// over returns the median of the ratios of two contestants' turns.
func (s standings) over(a, b string) float64 {
	var ratios []float64
	for turn := range s[a] {
		ratios = append(ratios, report.Ratio(s[a][turn], s[b][turn]))
	}
	return measure.Quantile(ratios, 0.5)
}

// contest lets the contestants take turns, of which the first warms up, and adds them to the report.
func (r *suiteRun) contest(ctx context.Context, title, unit string, contestants []contestant) (standings, error) {
	figures := standings{}
	for turn := range 1 + max(leastTurns, int(r.Duration/turnTime)) {
		for _, c := range contestants {
			figure, err := c.turn(min(turnTime, r.Duration))
			if ctx.Err() != nil {
				return nil, ctx.Err()
			} else if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			if turn > 0 {
				figures[c.name] = append(figures[c.name], figure)
			}
		}
	}
	result := report.Contest{Title: title, Unit: unit}
	for _, c := range contestants {
		spread := report.SpreadOf(figures[c.name])
		if unit != report.UnitMicroseconds {
			spread.Best = report.Round(slices.Max(figures[c.name]))
		}
		result.Sides = append(result.Sides, report.Timing{Name: c.name, Spread: spread})
	}
	r.report.Suite.Links = append(r.report.Suite.Links, result)
	return figures, nil
}

// cleanups is what to undo, last first.
type cleanups []func()

func (c *cleanups) add(f func()) { *c = append(*c, f) }

func (c *cleanups) run() {
	for _, f := range slices.Backward(*c) {
		f()
	}
}
