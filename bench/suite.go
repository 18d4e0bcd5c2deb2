package bench

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/bmv2"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/workload"
)

// The rows of the suite that are not workloads.
const (
	rowSizes = "sizes"
	rowVeth  = "veth"
	rowHosts = "hosts"
	rowMemif = "memif"
)

// Suite is the project's own table of workloads and targets.
type Suite struct {
	// Only, if not empty, names the rows to run. An example's name stands for all its workloads.
	Only []string
	// Programs is more programs to run, each with its entries and packets in NAME.stf beside it.
	Programs []string
	// Duration is for each side of each row. 0 means a second.
	Duration time.Duration
	// Earlier, if not empty, is the binary of another bmx, against which the row "hosts" holds this one.
	Earlier string
}

// suiteRun is a Suite under way.
type suiteRun struct {
	*Bench
	Suite
	rival  *bmv2.Binary
	report *report.Report
}

type row struct {
	name, example string
	run           func(context.Context) error
}

// RunSuite measures each row, and holds the figures against the project's targets.
func (b *Bench) RunSuite(ctx context.Context, s Suite) (*Report, error) {
	s.Duration = cmp.Or(s.Duration, time.Second)
	rival, err := b.rival()
	if err != nil {
		return nil, err
	}
	r := &suiteRun{b, s, rival, report.New("suite", b.Build)}
	r.report.Suite = new(report.Suite)
	rows, err := r.rows()
	if err != nil {
		return nil, err
	}
	for i, row := range rows {
		b.say("%s (%d of %d)", row.name, i+1, len(rows))
		if err := row.run(ctx); err != nil {
			return nil, fmt.Errorf("%s: %w", row.name, err)
		}
	}
	r.report.Suite.Targets = append(workloadTargets(r.report.Suite.Workloads), r.report.Suite.Targets...)
	if rival == nil && len(s.Only) == 0 {
		r.note("bmv2 was not measured: name its simple_switch with --against.")
	}
	return wrap(r.report), nil
}

func (r *suiteRun) note(text string) {
	if !slices.Contains(r.report.Notes, text) {
		r.report.Notes = append(r.report.Notes, text)
	}
}

func (r *suiteRun) rows() ([]row, error) {
	var rows []row
	for _, spec := range workload.All {
		rows = append(rows, row{spec.Name, spec.Example, func(ctx context.Context) error { return r.runWorkload(ctx, spec) }})
	}
	for _, path := range r.Programs {
		stem := strings.TrimSuffix(path, ".json")
		job := Job{Program: path, Script: stem + ".stf", Port: 1}
		for _, file := range []string{job.Program, job.Script} {
			if _, err := os.Stat(file); err != nil {
				return nil, fmt.Errorf("%w; a program of the suite is NAME.json with NAME.stf beside it", err)
			}
		}
		name := filepath.Base(stem)
		rows = append(rows, row{name, "programs", func(ctx context.Context) error { return r.runProgram(ctx, name, job) }})
	}
	rows = append(rows, row{rowSizes, rowSizes, r.runSizes}, row{rowVeth, rowVeth, r.runVeth})
	rows = append(rows, row{rowHosts, rowHosts, r.runHosts}, row{rowMemif, rowMemif, r.runMemif})
	var names []string
	for _, row := range rows {
		names = append(names, row.name)
	}
	for _, name := range r.Only {
		if !slices.ContainsFunc(rows, func(row row) bool { return name == row.name || name == row.example }) {
			return nil, fmt.Errorf("the suite has no row %q; choose from %s", name, strings.Join(names, ", "))
		}
	}
	return slices.DeleteFunc(rows, func(row row) bool {
		return len(r.Only) > 0 && !slices.Contains(r.Only, row.name) && !slices.Contains(r.Only, row.example)
	}), nil
}
