package bench

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/report"
)

// The project's targets for speed, but for report.TimesBMv2.
const (
	meanSlowdown  = 1
	worstSlowdown = 1.25
	aclGrowth     = 4
	shareOfBare   = 0.9
	// Long frames are to be no dearer. This is 1, with room for the noise between two equal figures.
	longOverShort = 1.05
)

func atMost(name string, value, limit float64) report.Target {
	return report.Target{Name: name, Value: report.Round(value), Limit: limit, Met: value <= limit}
}

func atLeast(name string, value, limit float64) report.Target {
	return report.Target{Name: name, Value: report.Round(value), Limit: limit, AtLeast: true, Met: value >= limit}
}

// workloadTargets returns the targets that the runs have figures for.
func workloadTargets(runs []report.Run) (targets []report.Target) {
	with := func(keep func(report.Run) bool) []report.Run {
		return slices.DeleteFunc(slices.Clone(runs), func(r report.Run) bool { return !keep(r) })
	}
	by := func(figure func(report.Run) float64) func(a, b report.Run) int {
		return func(a, b report.Run) int { return cmp.Compare(figure(a), figure(b)) }
	}
	if paired := with(func(r report.Run) bool { return r.NetSlowdown != nil }); len(paired) > 0 {
		mean, worst := 1.0, slices.MaxFunc(paired, by(func(r report.Run) float64 { return r.NetSlowdown.Median }))
		for _, r := range paired {
			mean *= math.Pow(r.NetSlowdown.Median, 1/float64(len(paired)))
		}
		targets = append(targets,
			atMost(fmt.Sprintf("time over hand-written Go net of the ports, geometric mean of %d", len(paired)), mean, meanSlowdown),
			atMost("time over hand-written Go net of the ports, worst: "+worst.Name, worst.NetSlowdown.Median, worstSlowdown))
	}
	if rivalled := with(func(r report.Run) bool { return r.BMv2 != nil }); len(rivalled) > 0 {
		worst := slices.MinFunc(rivalled, by(report.Run.Speedup))
		targets = append(targets, atLeast("times bmv2's packets a CPU second, worst: "+worst.Name, worst.Speedup(), report.TimesBMv2))
	}
	if len(runs) > 0 {
		worst := slices.MaxFunc(runs, by(func(r report.Run) float64 { return r.AllocsPerPacket }))
		targets = append(targets, atMost("allocations a packet, most of any workload", worst.AllocsPerPacket, 0))
	}
	return targets
}
