// Package service answers P4Runtime's calls for one device.
package service

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/arbiter"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/entity"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// Version is the version of P4Runtime that is served.
const Version = "1.4.1"

// Config is described at p4runtime.Config.
type Config struct {
	CPUPort uint32
	NoSwap  bool
	AsBMv2  bool
}

// Service is the P4Runtime service.
type Service struct {
	p4v1.UnimplementedP4RuntimeServer

	device  *device.Device
	config  Config
	arbiter *arbiter.Arbiter
	host    entity.Switch
	cpu     *cpuPort // or nil

	// mu makes writes, reads and changes of pipeline take turns. Nobody holds it while waiting for
	// a controller.
	mu      sync.Mutex
	seen    *device.Objects          // the running program, when this front last looked
	saved   *pipeline                // verified and waiting for its commit, or nil
	running atomic.Pointer[pipeline] // changes under mu; streams load it without

	retime     chan struct{} // the interval between sweeps may have changed
	stop       context.CancelFunc
	background sync.WaitGroup
}

// New starts the service's background work, and gives the switch its CPU port.
func New(d *device.Device, c Config) (*Service, error) {
	s := &Service{device: d, config: c, retime: make(chan struct{}, 1)}
	s.arbiter = arbiter.New(arbiter.Config{DeviceID: d.Config().DeviceID, AsBMv2: c.AsBMv2, Lost: d.CountLostEvents})
	s.host = entity.Switch{CPUPort: c.CPUPort, AsBMv2: c.AsBMv2, Links: s.links, Notify: s.arbiter.Notify, Log: d}
	if c.CPUPort != 0 {
		if err := s.addCPUPort(); err != nil {
			return nil, fmt.Errorf("CPU port %d: %w", c.CPUPort, err)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	events := d.Subscribe(device.PortChanges|device.Swaps, 16)
	s.catchUp() // a restored program may bring its P4Info
	s.background.Go(func() { s.follow(ctx, events) })
	s.background.Go(func() { s.sweep(ctx) })
	if s.cpu != nil {
		s.background.Go(func() { s.cpu.forwardPacketsIn(ctx) })
	}
	return s, nil
}

// Close ends the background work and removes the CPU port. No call may be under way. The program
// goes on running, with its entries.
func (s *Service) Close() {
	s.stop()
	s.background.Wait()
	if s.cpu != nil && s.cpu.Info().Up { // a command may have removed it
		_ = s.device.RemovePort(s.config.CPUPort)
	}
	_ = s.edit(func(device.Edit) error { // the last save of the state comes after the fronts have closed
		s.refresh()
		if p := s.running.Load(); p != nil {
			p.program.SetAnnex(s.annexOf(p))
		}
		return nil
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setSaved(nil)
	s.setRunning(nil)
}

// edit serves a call as an edit of the device, and holds s.mu meanwhile.
func (s *Service) edit(serve func(device.Edit) error) error {
	err := s.device.Edit(func(e device.Edit) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		return serve(e)
	})
	if errors.Is(err, device.ErrTakenOver) {
		return status.Error(codes.Unavailable, err.Error())
	}
	return err
}

// suspend lets other calls run while wait does.
func (s *Service) suspend(e device.Edit, wait func() error) error {
	s.mu.Unlock()
	defer s.mu.Lock()
	return e.Suspend(wait)
}

func (s *Service) log(format string, args ...any) {
	s.device.LogWrite(entity.Front, func() string { return fmt.Sprintf(format, args...) })
}

// Capabilities gives the version.
func (s *Service) Capabilities(context.Context, *p4v1.CapabilitiesRequest) (*p4v1.CapabilitiesResponse, error) {
	return &p4v1.CapabilitiesResponse{P4RuntimeApiVersion: Version}, nil
}

func (s *Service) links() map[uint32]bool {
	links := map[uint32]bool{}
	for _, port := range s.device.Engine().Ports() {
		links[port.Number] = port.Up
	}
	return links
}

// follow catches up with ports and programs that others change. An event only says that it is time
// to look, so one that is lost behind others does no harm.
func (s *Service) follow(ctx context.Context, events *device.Subscription) {
	context.AfterFunc(ctx, events.Close)
	for range events.C {
		s.catchUp()
	}
}

func (s *Service) catchUp() {
	_ = s.edit(func(device.Edit) error { // a switch that was taken over has nothing to follow
		s.refresh()
		for _, p := range []*pipeline{s.running.Load(), s.saved} {
			if p != nil {
				p.FollowLinks()
			}
		}
		return nil
	})
}

// sweep looks for idle entries, while the program has tables that support timeouts.
func (s *Service) sweep(ctx context.Context) {
	// restRatio keeps sweeps of a huge table to a twentieth of a core.
	const restRatio = 20
	var last time.Time
	var rest time.Duration
	for {
		var due <-chan time.Time
		p := s.running.Load()
		if p != nil && p.SweepInterval() > 0 {
			due = time.After(time.Until(last.Add(max(p.SweepInterval(), rest))))
		}
		select {
		case <-ctx.Done():
			return
		case <-s.retime:
		case <-due:
			last = time.Now()
			p.Sweep()
			rest = restRatio * time.Since(last)
		}
	}
}

func (s *Service) wakeSweeper() {
	select {
	case s.retime <- struct{}{}:
	default:
	}
}
