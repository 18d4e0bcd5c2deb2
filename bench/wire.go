package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/page"
	"github.com/bmx-switch/bmx/bench/internal/report"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/xdp"
)

// The sizes of frames on the wire count the check sequence, as RFC 2544 does.
const (
	smallestFrame = 64
	largestFrame  = 9518
)

var rfc2544Sizes = []int{64, 128, 256, 512, 1024, 1280, 1518}

// Wire is a measurement of a device through its links.
type Wire struct {
	// Job gives the packets and, with Lab, the device's program. With no Program the lab runs the
	// example router, and other devices get plain UDP.
	Job
	// Tx and Rx are the interfaces to the device. Lab makes them and starts the device instead.
	Tx, Rx string
	Lab    bool
	// OutPort is the program's port that Rx is joined to. If it is nil, it is the one that most
	// packets leave by.
	OutPort *uint32
	// These are the addresses of plain UDP. Those left out are locally administered, or from the
	// ranges set aside for benchmarks.
	SourceMAC, DestMAC net.HardwareAddr
	Source, Dest       netip.Addr
	// LineRate is in bits a second. If it is 0, Tx is asked.
	LineRate float64
	// Loss is the share of packets that a rate may lose.
	Loss float64
	// Duration is that of each trial. 0 means a second.
	Duration time.Duration
}

// OnWire searches for the highest rate without loss at each frame size.
func (b *Bench) OnWire(ctx context.Context, w Wire) (*Report, error) {
	w.Duration = cmp.Or(w.Duration, time.Second)
	if len(w.Sizes) == 0 {
		w.Sizes = rfc2544Sizes
	}
	if err := w.check(smallestFrame, largestFrame); err != nil {
		return nil, err
	}
	if w.Lab {
		return b.inLab(ctx, w)
	}
	plan, err := b.planWire(ctx, w)
	if err != nil {
		return nil, err
	}
	t, err := wire.Open(w.Tx, w.Rx)
	if err != nil {
		return nil, err
	}
	defer t.Close()
	if err := t.AwaitPeers(ctx); err != nil {
		return nil, err
	}
	r := report.New(w.Tx+" to "+w.Rx, b.Build)
	w.LineRate = cmp.Or(w.LineRate, wire.LinkSpeed(w.Tx))
	if w.LineRate == 0 {
		r.Notes = append(r.Notes, w.Tx+" reports no speed: give one with --line-rate to see shares of it.")
	}
	r.Notes = append(r.Notes, w.method(t))
	r.Wire, err = b.search(ctx, w, t, "device", plan)
	return wrap(r), err
}

func (w Wire) method(t *wire.Tester) string {
	return fmt.Sprintf("Trials last %v and may lose %v%% of their packets. The generator is %s. Sizes count the check sequence.",
		w.Duration, report.Round(100*w.Loss), t.Mode())
}

func (b *Bench) inLab(ctx context.Context, w Wire) (*Report, error) {
	rival, err := b.rival()
	if err != nil {
		return nil, err
	}
	plan, err := b.planWire(ctx, w)
	if err != nil {
		return nil, err
	}
	w.LineRate = cmp.Or(w.LineRate, wire.VethSpeed)
	r := report.New(filepath.Base(cmp.Or(w.Program, "the example router"))+" over veth", b.Build)
	deviceCPUs, testerCPUs := wire.SplitCPUs()
	// Each device gets fresh links, so that none inherits another's settings.
	run := func(device string, start func(*wire.Bed) (stop func(), err error)) error {
		bed, err := wire.NewBed([]uint32{w.Port, plan.out}, plan.mtu)
		if err != nil {
			return err
		}
		defer bed.Close()
		bed.CPUs = testerCPUs
		b.say("starting %s", device)
		stop, err := start(bed)
		if err != nil {
			return err
		}
		defer stop()
		searches, err := b.search(ctx, w, bed.Tester, device, plan)
		r.Wire, r.Notes = append(r.Wire, searches...), []string{
			w.method(bed.Tester), fmt.Sprintf("A veth has no line, so shares are of %v Gbit/s.", w.LineRate/1e9),
		}
		return err
	}
	err = run("bmx", func(bed *wire.Bed) (func(), error) {
		sw, err := b.startOn(bed, plan.subject, engine.Background, deviceCPUs)
		return func() { _ = sw.Close() }, err
	})
	if err == nil && rival != nil {
		err = run("bmv2", func(bed *wire.Bed) (func(), error) {
			p, err := rival.Start(ctx, bed.Lab.Switch, plan.subject.Program.JSON, bed.Interfaces)
			if err != nil {
				return nil, err
			}
			if err = p.Load(ctx, plan.subject.Commands); err != nil {
				p.Stop()
			}
			return p.Stop, err
		})
	}
	return wrap(r), err
}

// startOn makes a switch the device of a bed.
func (b *Bench) startOn(bed *wire.Bed, s rig.Subject, mode engine.Mode, cpus []int) (*engine.Switch, error) {
	builder, err := b.builder(), error(nil)
	builder.Config.Mode, builder.Config.CPUs = mode, cpus
	if builder.Config.Ports, err = bed.DevicePorts(xdp.Options{IO: xdp.AFXDP}); err != nil {
		return nil, err
	}
	return builder.Build(s)
}

func (b *Bench) search(ctx context.Context, w Wire, t *wire.Tester, device string, plan wirePlan) (all []report.Search, err error) {
	const warmRate, warmTime = 10_000, 100 * time.Millisecond
	for _, list := range plan.lists {
		size := float64(len(list.Data))/float64(len(list.Lengths)) + wire.CheckSequence
		t.Load(list)
		// A device may have to learn addresses or wake up first.
		if _, err := t.Trial(ctx, warmRate, warmTime); err != nil {
			return nil, err
		}
		try := func(rate float64) (report.Trial, error) {
			pace := "full speed"
			if rate > 0 {
				pace = page.Number(rate) + " packets a second"
			}
			b.say("%s, %.0f bytes: trying %s", device, size, pace)
			return t.Trial(ctx, rate, w.Duration)
		}
		s, err := wire.Search(w.LineRate/8/(size+wire.Overhead), w.Loss, try)
		if err == nil && s.Best != nil {
			s.Light = new(report.Trial)
			*s.Light, err = try(s.Best.Rate / 10)
		}
		if errors.Is(err, wire.ErrSilent) {
			err = fmt.Errorf("%w from the device at %.0f bytes; check the links and their MTU, and that it forwards these packets with their last %d bytes",
				err, size, wire.TagSize)
		}
		if err != nil {
			return nil, err
		}
		s.Device, s.FrameSize = device, int(math.Round(size))
		all = append(all, s)
	}
	return all, nil
}
