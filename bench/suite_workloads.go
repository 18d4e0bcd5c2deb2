package bench

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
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

// runWorkload times the switch in turns with the hand-written program, with the ports alone, and with
// the workload's smaller twin if it has one.
func (r *suiteRun) runWorkload(ctx context.Context, spec workload.Spec) error {
	w, sw, err := r.start(spec)
	if err != nil {
		return err
	}
	defer sw.Close()
	handWritten, err := rig.Baseline(w.Baseline(), workload.Ports)
	if err != nil {
		return err
	}
	defer handWritten.Close()
	if sample := w.Traffic.First(checkedPackets); !slices.Equal(sw.Output(sample), handWritten.Output(sample)) {
		return errors.New("the compiled program and the hand-written one give different packets, so their times would mean nothing")
	}
	ports, err := rig.Baseline(baseline.Bare{}, workload.Ports)
	if err != nil {
		return err
	}
	defer ports.Close()
	handWritten.Ports.Load(w.Traffic)
	ports.Ports.Load(w.Traffic)
	sides := []measure.Side{measure.OnCPU(handWritten.Forward), measure.OnCPU(ports.Forward)}
	if w.Smaller != nil {
		smaller, other, err := r.start(*w.Smaller)
		if err != nil {
			return err
		}
		defer other.Close()
		other.Ports.Load(smaller.Traffic)
		sides = append(sides, measure.OnCPU(other.Forward))
	}

	run, results, err := timeSwitch(ctx, sw, offering{spec.Name, w.Traffic, w.Traffic}, r.Duration, sides...)
	if err != nil {
		return err
	}
	byHand, portsAlone, own := results[0], results[1], results[len(sides)]
	run.Baseline, run.Ports = new(report.SpreadOf(byHand.Rounds)), new(report.SpreadOf(portsAlone.Rounds))
	run.Slowdown = own.Over(byHand)
	run.NetSlowdown = new(report.SpreadOf(own.Less(portsAlone).Ratios(byHand.Less(portsAlone))))
	if w.Smaller != nil {
		growth := atMost("time of "+w.Name+" over "+w.Smaller.Name, own.Over(results[2]), aclGrowth)
		r.report.Suite.Targets = append(r.report.Suite.Targets, growth)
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
