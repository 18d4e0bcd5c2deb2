package bench

import (
	"context"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
)

// outsideProgram names the time in no part of the program.
const outsideProgram = "(ports, queues and the rest)"

// profile fills in the Profile of each run. It has a switch of its own, because timers slow a program.
func (b *Bench) profile(ctx context.Context, s rig.Subject, offerings []offering, d time.Duration, runs []report.Run) error {
	builder := b.builder()
	builder.Config.Profile = true
	sw, err := builder.InMemory(s, nil)
	if err != nil {
		return err
	}
	defer sw.Close()
	for i, o := range offerings {
		b.say("profiling %s", o.name)
		if err := sw.Offer(o.packets); err != nil {
			return err
		}
		if runs[i].Profile, err = timeParts(ctx, sw, d); err != nil {
			return err
		}
	}
	return nil
}

// timeParts takes each part's median over the rounds, since its timer also runs while the thread does not.
func timeParts(ctx context.Context, sw *rig.Switch, d time.Duration) ([]report.Part, error) {
	program := sw.Engine.Program()
	before := program.Profile()
	rounds := make([][]float64, len(before)+1)
	_, err := measure.Interleave(ctx, d, func(n int) (int, time.Duration) {
		start := time.Now()
		n = sw.Forward(n)
		took := time.Since(start)
		after, rest := program.Profile(), int64(took)
		for i := range before {
			spent := after[i].Nanoseconds - before[i].Nanoseconds
			rounds[i], rest = append(rounds[i], float64(spent)/float64(n)), rest-spent
		}
		rounds[len(before)] = append(rounds[len(before)], float64(max(0, rest))/float64(n))
		before = after
		return n, took
	})
	parts := make([]report.Part, len(rounds))
	for i := range parts {
		parts[i] = report.Part{Name: outsideProgram, NsPerPacket: report.SpreadOf(rounds[i]).Median}
		if i < len(before) {
			parts[i].Name = before[i].Name
		}
	}
	return parts, err
}
