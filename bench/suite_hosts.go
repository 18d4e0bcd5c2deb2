package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/hosts"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/tap"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/xdp"
)

// The devices between the hosts.
const (
	deviceLinux   = "Linux forwarding"
	deviceRelay   = "relay of whole packets"
	deviceRouter  = "bmx router"
	deviceNAT     = "bmx nat"
	deviceTaps    = "bmx router on tap:"
	deviceXDP     = "bmx router on af_xdp:"
	deviceEarlier = "earlier bmx router"
)

// The targets. AF_XDP stands in for an earlier binary if none is named, since it was that one's default.
const (
	shareOfRelay   = 0.5
	timesEarlier   = 4
	shareOfEarlier = 0.9
)

// hostDevice is a device with hosts of its own, so that none inherits another's settings.
type hostDevice struct {
	name  string
	start func(*hosts.Pair) (stop func(), err error)
	pair  *hosts.Pair
}

// runHosts measures what two hosts get through the switch.
func (r *suiteRun) runHosts(ctx context.Context) error {
	if os.Geteuid() != 0 && len(r.Only) == 0 {
		r.note("hosts was not measured: it needs root.")
		return nil
	}
	// The hosts' threads share this process with the worker, and the kernel should be the one to schedule them.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 4))
	if err := r.runStreams(ctx); err != nil {
		return err
	}
	return r.runSmallPackets(ctx)
}

func (r *suiteRun) runStreams(ctx context.Context) error {
	var undo cleanups
	defer undo.run()
	var streams []contestant
	for _, d := range r.hostDevices(ctx, nil) {
		if err := d.setUp(&undo); err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
		stream, err := d.pair.Connect()
		if err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
		undo.add(stream.Close)
		streams = append(streams, contestant{d.name, stream.Rate})
	}
	rates, err := r.contest(ctx, "One TCP stream between two hosts", report.UnitGigabits, streams)
	if err != nil {
		return err
	}
	earlier := streams[len(streams)-1].name
	r.report.Suite.Targets = append(r.report.Suite.Targets,
		atLeast("TCP over veth, over the relay", rates.over(deviceRouter, deviceRelay), shareOfRelay),
		atLeast("TCP over tap:, over "+earlier, rates.over(deviceTaps, earlier), timesEarlier),
		atLeast("TCP through nat, over "+earlier, rates.over(deviceNAT, earlier), timesEarlier))
	return nil
}

// runSmallPackets gives the device and the generator a CPU each. Neither sleeps in a flood, so on one
// CPU they would measure the scheduler's time slice.
func (r *suiteRun) runSmallPackets(ctx context.Context) error {
	var undo cleanups
	defer undo.run()
	deviceCPUs, testerCPUs := wire.SplitCPUs()
	all := r.hostDevices(ctx, deviceCPUs)
	rivals := []*hostDevice{&all[0], &all[len(all)-1]}
	var pings, floods []contestant
	for _, d := range rivals {
		if err := d.setUp(&undo); err != nil {
			return fmt.Errorf("%s: %w", d.name, err)
		}
		pings = append(pings, contestant{d.name, func(t time.Duration) (float64, error) { return d.pair.RoundTrip(ctx, t) }})
	}
	trips, err := r.contest(ctx, "A ping's round trip over veth", report.UnitMicroseconds, pings)
	if err != nil {
		return err
	}
	for _, d := range rivals {
		flood, err := d.pair.Flood()
		if err != nil {
			return err
		}
		undo.add(func() { _ = flood.Close() })
		flood.CPUs, floods = testerCPUs, append(floods, contestant{d.name, flood.Rate})
	}
	rates, err := r.contest(ctx, "64-byte frames between two hosts, over veth", report.UnitMillions, floods)
	if err != nil {
		return err
	}
	earlier := rivals[1].name
	r.report.Suite.Targets = append(r.report.Suite.Targets,
		atLeast("64-byte frames over veth, over "+earlier, rates.over(deviceRouter, earlier), shareOfEarlier),
		atLeast("round trips a second, over "+earlier, trips.over(earlier, deviceRouter), shareOfEarlier))
	return nil
}

func (d *hostDevice) setUp(undo *cleanups) error {
	l, err := lab.New()
	if err != nil {
		return err
	}
	undo.add(func() { _ = l.Close() })
	d.pair = &hosts.Pair{Lab: l}
	if d.name != deviceTaps {
		if err := d.pair.OnVeths(); err != nil {
			return err
		}
	}
	stop, err := d.start(d.pair)
	if err != nil {
		return err
	}
	undo.add(stop)
	switch d.name {
	case deviceTaps:
		return d.pair.OnTaps()
	case deviceNAT:
		return d.pair.AddressEachOther()
	}
	return nil
}

// hostDevices lists bmx with default flags first, and the one that it must not fall behind last.
func (r *suiteRun) hostDevices(ctx context.Context, cpus []int) []hostDevice {
	veths := func(o xdp.Options) func(string) (engine.Port, error) {
		return func(name string) (engine.Port, error) { return xdp.Open(name, o) }
	}
	devices := []hostDevice{
		{name: deviceRouter, start: r.exampleOn("router", cpus, veths(xdp.Options{}))},
		{name: deviceNAT, start: r.exampleOn("nat", cpus, veths(xdp.Options{}))},
		{name: deviceTaps, start: r.exampleOn("router", cpus, func(name string) (engine.Port, error) { return tap.Open(name, tap.Options{}) })},
		{name: deviceRelay, start: (*hosts.Pair).Relay},
		{name: deviceLinux, start: func(p *hosts.Pair) (func(), error) { return func() {}, p.RouteInLinux() }},
		{name: deviceXDP, start: r.exampleOn("router", cpus, veths(xdp.Options{IO: xdp.AFXDP}))},
	}
	if r.Earlier == "" {
		return devices
	}
	return append(devices, hostDevice{name: deviceEarlier, start: func(p *hosts.Pair) (func(), error) {
		s, err := exampleSubject("router")
		if err != nil {
			return nil, err
		}
		return p.RunBinary(ctx, r.Earlier, s.Program.JSON, s.Commands, cpus)
	}})
}

// exampleOn returns a function that starts a switch with an example and its own entries.
func (r *suiteRun) exampleOn(example string, cpus []int, open func(name string) (engine.Port, error)) func(*hosts.Pair) (func(), error) {
	return func(p *hosts.Pair) (func(), error) {
		subject, err := exampleSubject(example)
		if err != nil {
			return nil, err
		}
		builder := r.builder()
		builder.Config.Mode, builder.Config.CPUs = engine.Background, cpus
		if err := p.Switch.Do(func() (err error) {
			builder.Config.Ports, err = openAll(hosts.Interfaces, open)
			return err
		}); err != nil {
			return nil, err
		}
		sw, err := builder.Build(subject)
		return func() { _ = sw.Close() }, err
	}
}

// openAll opens every port, or none.
func openAll[Name any](names map[uint32]Name, open func(Name) (engine.Port, error)) (map[uint32]engine.Port, error) {
	ports := map[uint32]engine.Port{}
	for number, name := range names {
		port, err := open(name)
		if err != nil {
			for _, opened := range ports {
				err = errors.Join(err, opened.Close())
			}
			return nil, err
		}
		ports[number] = port
	}
	return ports, nil
}

func exampleSubject(name string) (s rig.Subject, err error) {
	text, textErr := examples.Programs.ReadFile(name + "/" + name + ".json")
	s.Name = name + "/commands.txt"
	s.Commands, err = examples.Programs.ReadFile(s.Name)
	if err = cmp.Or(textErr, err); err == nil {
		s.Program, err = program.Load(text)
	}
	return s, err
}
