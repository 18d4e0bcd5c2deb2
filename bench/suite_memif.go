package bench

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/internal/testpmd"
)

const (
	deviceMemif, deviceTestpmd = "bmx router, 1,000 routes", "testpmd, io forwarding"

	shareOfTestpmd = 0.7
	memifRoutes    = 1000
)

// runMemif holds the router against testpmd's forwarding, which never looks at a packet. Each has one
// CPU and two memif ports, on both of which another testpmd sends and receives as fast as it can.
func (r *suiteRun) runMemif(ctx context.Context) error {
	deviceCPUs, testerCPUs := wire.SplitCPUs()
	if _, err := exec.LookPath(testpmd.Binary); err != nil || deviceCPUs == nil {
		const needs = "it needs two CPUs and " + testpmd.Binary + ", which Debian has in dpdk-dev"
		if len(r.Only) > 0 {
			return errors.New(needs)
		}
		r.note("memif was not measured: " + needs + ".")
		return nil
	}
	folder, err := os.MkdirTemp("", "bmx-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	ours, theirs := filepath.Join(folder, "bmx"), filepath.Join(folder, "testpmd")
	sw, err := r.routerOnMemif(ours, deviceCPUs)
	if err != nil {
		return err
	}
	defer sw.Close()
	generate := []string{"--forward-mode=flowgen", fmt.Sprint("--flowgen-flows=", memifRoutes), "--txpkts=64", "--burst=64"}
	var started []*testpmd.Process
	for _, c := range []testpmd.Config{
		{Socket: ours, Ports: 2, CPU: testerCPUs[0], Flags: generate},
		{Socket: theirs, Ports: 2, CPU: deviceCPUs[0], Server: true, Flags: []string{"--forward-mode=io", "--burst=64"}},
		{Socket: theirs, Ports: 2, CPU: testerCPUs[0], Flags: generate},
	} {
		p, err := testpmd.Start(ctx, c)
		if err != nil {
			return err
		}
		defer p.Stop()
		started = append(started, p)
		if c.Server {
			continue
		}
		if err := awaitReturn(ctx, p); err != nil {
			return err
		}
		pauseAll(started)
	}
	rates, err := r.contest(ctx, "64-byte packets over memif, from and to testpmd", report.UnitMillions, []contestant{
		{deviceMemif, func(t time.Duration) (float64, error) { return returnRate(t, started[0]) }},
		{deviceTestpmd, func(t time.Duration) (float64, error) { return returnRate(t, started[2], started[1]) }},
	})
	if err != nil {
		return err
	}
	totals := sw.Totals()
	r.note(fmt.Sprintf("Over memif, bmx sent %d of the %d packets that it received.", totals.Sent, totals.Received))
	r.report.Suite.Targets = append(r.report.Suite.Targets,
		atLeast("router's rate over testpmd's io forwarding, on memif", rates.over(deviceMemif, deviceTestpmd), shareOfTestpmd))
	return nil
}

// routerOnMemif gives each address that testpmd sends to a route, by turns through either port.
func (r *suiteRun) routerOnMemif(socket string, cpus []int) (*engine.Switch, error) {
	subject, err := exampleSubject("router")
	if err != nil {
		return nil, err
	}
	for i, to := 0, netip.MustParseAddr("10.253.0.0"); i < memifRoutes; i, to = i+1, to.Next() {
		subject.Commands = fmt.Appendf(subject.Commands, "table_add routes via %s/32 => %d\n", to, 1+i%2)
	}
	builder := r.builder()
	builder.Config.Mode, builder.Config.CPUs = engine.Background, cpus
	builder.Config.Ports, err = openAll(map[uint32]uint32{1: 0, 2: 1}, func(id uint32) (engine.Port, error) {
		return memif.Open(memif.Options{Path: socket, ID: id})
	})
	if err != nil {
		return nil, err
	}
	return builder.Build(subject)
}

// awaitReturn returns once a generator has got packets back.
func awaitReturn(ctx context.Context, generator *testpmd.Process) error {
	for start := time.Now(); time.Since(start) < 20*time.Second && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if received, _, err := generator.Counts(); err != nil || received > 0 {
			return err
		}
	}
	return errors.Join(ctx.Err(), errors.New("no packet came back to testpmd"))
}

func pauseAll(processes []*testpmd.Process) {
	for _, p := range processes {
		p.Pause()
	}
}

// returnRate lets the processes run, and returns the millions of packets a second that the first gets back.
func returnRate(duration time.Duration, processes ...*testpmd.Process) (float64, error) {
	for _, p := range processes {
		p.Continue()
	}
	defer pauseAll(processes)
	before, _, err := processes[0].Counts()
	if err != nil {
		return 0, err
	}
	start := time.Now()
	after := before
	for err == nil && after == before && time.Since(start) < 20*time.Second { // a busy machine may not run them at once
		time.Sleep(duration)
		after, _, err = processes[0].Counts()
	}
	return float64(after-before) / float64(time.Since(start)) * 1e3, err
}
