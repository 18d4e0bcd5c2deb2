package bench

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/bmv2"
	"github.com/bmx-switch/bmx/bench/internal/craft"
	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/packet"
)

const (
	defaultSize = 64
	// bmv2 is timed on rivalPackets packets, or up to twice as many.
	rivalPackets = 10_000
)

// Memory is a measurement of one worker between ports in memory.
type Memory struct {
	Job
	// Duration is for each size. 0 means a second.
	Duration time.Duration
	// Profile adds where the time goes, and why.
	Profile bool
}

// InMemory loops packets through the whole pipeline. Each is copied into a frame, as a NIC would.
func (b *Bench) InMemory(ctx context.Context, m Memory) (*Report, error) {
	m.Duration = cmp.Or(m.Duration, time.Second)
	rival, err := b.rival()
	if err = cmp.Or(err, m.check(1, packet.MaxLen)); err != nil {
		return nil, err
	}
	b.say("loading %s", m.Program)
	subject, given, err := m.read(ctx, b.Warn)
	if err != nil {
		return nil, err
	}
	sw, err := b.builder().InMemory(subject, nil)
	if err != nil {
		return nil, m.blame(err)
	}
	defer sw.Close()
	offerings, err := b.offerings(ctx, sw, m.Job, given)
	if err != nil {
		return nil, err
	}
	r := report.New(filepath.Base(m.Program), b.Build)
	for _, o := range offerings {
		b.say("measuring %s", o.name)
		run, _, err := timeSwitch(ctx, sw, o, m.Duration)
		if err == nil && m.Profile {
			b.say("profiling %s", o.name)
			run.Profile, err = profile(ctx, sw, m.Duration, run.NsPerPacket)
		}
		if err == nil && rival != nil {
			b.say("measuring %s on %s", o.name, rival.Switch)
			run.BMv2, err = timeRival(ctx, rival, subject, o.distinct, slices.Collect(maps.Keys(run.Sent)))
		}
		if err != nil {
			return nil, err
		}
		r.Memory = append(r.Memory, run)
		r.Notes = append(r.Notes, m.caveats(run, given == nil)...)
	}
	r.Totals = total(r.Memory)
	return wrap(r), nil
}

// offerings returns the given packets, or else makes some for each size.
func (b *Bench) offerings(ctx context.Context, sw *rig.Switch, j Job, given *offering) (all []offering, err error) {
	if given != nil {
		return []offering{*given}, nil
	}
	if len(j.Sizes) == 0 {
		j.Sizes = []int{defaultSize}
	}
	forwards := func(port uint32, data []byte) bool { return len(sw.Probe(ctx, port, data)) > 0 }
	for _, size := range j.Sizes {
		packets, err := b.makePackets(ctx, sw, j, craft.Order{Size: size, Forwards: forwards})
		if err != nil {
			return nil, err
		}
		all = append(all, offering{fmt.Sprint(size, " bytes"), packets, j.loop(packets)})
	}
	return all, nil
}

func (m Memory) caveats(run report.Run, made bool) (notes []string) {
	if run.PacketsOut == 0 {
		notes = append(notes, run.Name+": no packet was forwarded, so this is the cost of dropping. Load entries with --commands.")
	}
	if made && run.Flows < m.flows() {
		notes = append(notes, fmt.Sprintf("%s: only %d different packets were found that the program takes.", run.Name, run.Flows))
	}
	return notes
}

// timeSwitch measures the switch in turns with the other sides, and returns all their results, the
// switch's last.
func timeSwitch(ctx context.Context, sw *rig.Switch, o offering, d time.Duration, others ...measure.Side) (report.Run, []measure.Result, error) {
	if err := sw.Offer(o.packets); err != nil {
		return report.Run{}, nil, err
	}
	before, sentBefore := sw.Engine.Totals(), sw.Sent()
	results, err := measure.Interleave(ctx, d, append(others, measure.OnCPU(sw.Forward))...)
	own := results[len(others)]
	// Whole loops make the counts exact multiples of the packets', if the rest does not take long.
	if time.Duration(measure.Quantile(own.Rounds, 0.5)*float64(o.packets.Len())) < time.Second/4 {
		sw.Finish(false)
	}
	after := sw.Engine.Totals()
	run := report.Run{
		Name: o.name, Flows: o.distinct.Len(), MeanBytes: report.Round(o.packets.MeanLength()), Spread: report.SpreadOf(own.Rounds),
		Copied: after.Copied - before.Copied, Sent: increases(sentBefore, sw.Sent()), Drops: increases(before.Drops, after.Drops),
	}
	run.Totals = report.Totals{
		NsPerPacket: run.Spread.Median, AllocsPerPacket: own.AllocsPerPacket(),
		PacketsIn: after.Received - before.Received, PacketsOut: after.Sent - before.Sent,
	}
	for _, ns := range own.Rounds {
		run.Rounds = append(run.Rounds, report.Round(ns))
	}
	return run, results, err
}

func increases[K comparable](before, after map[K]uint64) map[K]uint64 {
	more := map[K]uint64{}
	for key, n := range after {
		if n > before[key] {
			more[key] = n - before[key]
		}
	}
	return more
}

func timeRival(ctx context.Context, rival *bmv2.Binary, s rig.Subject, packets traffic.Set, ports []uint32) (*report.Rival, error) {
	// Where it can, it gets each packet equally often, so that its share forwarded must equal bmx's.
	packets = packets.Shuffled(rivalPackets, rand.New(rand.NewPCG(1, 1))).First(2 * rivalPackets)
	r, err := rival.InMemory(ctx, bmv2.Job{Program: s.Program.JSON, Commands: s.Commands, Packets: packets, Ports: ports})
	return &report.Rival{NsPerPacket: report.Round(report.Ratio(float64(r.CPU), float64(r.In))), PacketsIn: r.In, PacketsOut: r.Out}, err
}

// total gives each run the same weight in the means, as a mix of equally many packets of each would.
func total(runs []report.Run) *report.Totals {
	var t report.Totals
	for _, run := range runs {
		t.NsPerPacket += run.NsPerPacket / float64(len(runs))
		t.AllocsPerPacket += run.AllocsPerPacket / float64(len(runs))
		t.PacketsIn += run.PacketsIn
		t.PacketsOut += run.PacketsOut
	}
	t.NsPerPacket = report.Round(t.NsPerPacket)
	return &t
}
