package bench

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/workload"
	"github.com/bmx-switch/bmx/internal/program"
)

const (
	// rivalEntries bounds the entries given to bmv2, whose client loads a few thousand a second.
	rivalEntries = 10_000
	// checkedPackets is how many packets of a workload must give the same on both sides.
	checkedPackets = 1 << 14
)

func makeWorkload(spec workload.Spec) (*workload.Workload, rig.Subject, error) {
	w, err := spec.Make()
	if err != nil {
		return nil, rig.Subject{}, err
	}
	p, err := program.Load(w.Program)
	return w, rig.Subject{Program: p, Name: spec.Name, Commands: w.Commands}, err
}

// start returns a switch that has the workload's entries.
func (r *suiteRun) start(spec workload.Spec) (*workload.Workload, *rig.Switch, error) {
	w, subject, err := makeWorkload(spec)
	if err != nil {
		return nil, nil, err
	}
	sw, err := r.builder().InMemory(subject, workload.Ports)
	return w, sw, err
}

// yardstick returns what a workload takes turns with, or nil.
func (r *suiteRun) yardstick(w *workload.Workload, sw *rig.Switch) (*rig.Rig, error) {
	if w.Smaller != nil {
		smaller, other, err := r.start(*w.Smaller)
		if err != nil {
			return nil, err
		}
		other.Ports.Load(smaller.Traffic)
		return &other.Rig, nil
	}
	if w.Baseline == nil {
		return nil, nil
	}
	hand, err := rig.Baseline(w.Baseline(), workload.Ports)
	if err != nil {
		return nil, err
	}
	if sample := w.Traffic.First(checkedPackets); !slices.Equal(sw.Output(sample), hand.Output(sample)) {
		err = errors.New("the compiled program and the hand-written one give different packets, so their times would mean nothing")
		return nil, errors.Join(err, hand.Close())
	}
	hand.Ports.Load(w.Traffic)
	return hand, nil
}

func (r *suiteRun) runWorkload(ctx context.Context, spec workload.Spec) error {
	w, sw, err := r.start(spec)
	if err != nil {
		return err
	}
	defer sw.Close()
	other, err := r.yardstick(w, sw)
	if err != nil {
		return err
	}
	var sides []measure.Side
	if other != nil {
		defer other.Close()
		sides = append(sides, measure.OnCPU(other.Forward))
	}
	run, results, err := timeSwitch(ctx, sw, offering{spec.Name, w.Traffic, w.Traffic}, r.Duration, sides...)
	if err != nil {
		return err
	}
	if s := r.report.Suite; w.Smaller != nil {
		s.Targets = append(s.Targets, atMost("time of "+w.Name+" over "+w.Smaller.Name, results[1].Over(results[0]), aclGrowth))
	} else if w.Baseline != nil {
		run.Baseline, run.Slowdown = new(report.SpreadOf(results[0].Rounds)), results[1].Over(results[0])
	}
	if r.rival != nil {
		run.BMv2, err = r.workloadOnRival(ctx, spec)
	}
	r.add(run)
	return err
}

func (r *suiteRun) workloadOnRival(ctx context.Context, spec workload.Spec) (*report.Rival, error) {
	r.say("%s on bmv2", spec.Name)
	if spec.Entries > rivalEntries {
		r.note("bmv2 gets at most 10,000 of a workload's entries, which is in its favour. bmx gets them all.")
	}
	spec.Entries, spec.Packets = min(spec.Entries, rivalEntries), rivalPackets
	w, subject, err := makeWorkload(spec)
	if err != nil {
		return nil, err
	}
	return timeRival(ctx, r.rival, subject, w.Traffic, workload.Ports)
}

func (r *suiteRun) runProgram(ctx context.Context, name string, job Job) error {
	subject, given, err := job.read(ctx, r.Warn)
	if err != nil {
		return err
	}
	sw, err := r.builder().InMemory(subject, nil)
	if err != nil {
		return job.blame(err)
	}
	defer sw.Close()
	offerings, err := r.offerings(ctx, sw, job, given)
	if err != nil {
		return err
	}
	run, _, err := timeSwitch(ctx, sw, offerings[0], r.Duration)
	if err == nil && r.rival != nil {
		r.say("%s on bmv2", name)
		run.BMv2, err = timeRival(ctx, r.rival, subject, offerings[0].distinct, slices.Collect(maps.Keys(run.Sent)))
	}
	run.Name = name
	r.add(run)
	return err
}

func (r *suiteRun) add(run report.Run) {
	run.Rounds = nil
	r.report.Suite.Workloads = append(r.report.Suite.Workloads, run)
}
