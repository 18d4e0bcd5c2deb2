package takeover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/handover"
)

// Config says which switch to take over.
type Config struct {
	DeviceID uint64
	// Socket is its control socket. Without it, the switch is found as bmxctl finds it.
	Socket string
	// AllowLoss leaves behind the state that does not fit the new program, and does not refuse.
	AllowLoss bool
	// Reached, if set, is told of each step that the successor has done.
	Reached func(step string)
}

// Successor is a take-over under way. Its caller calls Configure, makes the switch, calls Load, opens its
// servers and calls Finish. If any of that fails, it closes the switch and then calls Abandon.
type Successor struct {
	channel *channel
	config  Config
	offer   *offer
	head    savedstate.Head
	reader  *savedstate.Reader
	loader  *savedstate.Loader
	device  *device.Device
	ports   map[uint32]handover.Port
	pause   time.Duration
	unwatch func() bool
}

// Begin asks the running switch for all that it has. It goes on forwarding, but its controllers wait.
// The context can end the take-over until Finish.
func Begin(ctx context.Context, c Config) (*Successor, error) {
	conn, err := dial(c)
	if err != nil {
		return nil, err
	}
	s := &Successor{channel: newChannel(conn), config: c, ports: map[uint32]handover.Port{}}
	s.unwatch = context.AfterFunc(ctx, func() { _ = conn.CloseRead() })
	if err := s.begin(); err != nil {
		s.Abandon(err)
		return nil, err
	}
	return s, nil
}

func dial(c Config) (*net.UnixConn, error) {
	path := c.Socket
	if path == "" {
		peer, err := ctlwire.Find(ctlwire.Wanted{DeviceID: &c.DeviceID})
		if err != nil {
			return nil, err
		}
		path = peer.Address
		_ = peer.Close()
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, fmt.Errorf("no running switch answers: %w", err)
	}
	return conn, nil
}

func (s *Successor) reached(step string) {
	if s.config.Reached != nil {
		s.config.Reached(step)
	}
}

func (s *Successor) begin() error {
	c := s.channel
	_, _ = io.WriteString(c, ctlwire.SuccessorGreeting) // the next read fails too, and says more
	_ = c.send(message{Step: stepHello, Versions: []int{version}})
	s.reached("greeted")
	m, err := c.expect(stepOffer)
	if refusal, said := errors.AsType[peerError](err); said {
		return fmt.Errorf("the running switch refuses: %w", refusal)
	}
	if peerHasLetGo(err) {
		return errors.New("the running switch cannot hand over, as the first release of bmx could not; " +
			"save its state with `bmxctl serialize_state`, stop it, and start with --restore-state")
	}
	if err != nil {
		return err
	}
	if err := s.accept(m.Offer); err != nil {
		return err
	}
	if s.reader, err = savedstate.NewReader(c.in); err != nil {
		return err
	}
	s.head, err = s.reader.Head()
	s.reached("offered")
	return err
}

func (s *Successor) accept(o *offer) error {
	if o == nil || o.Version != version {
		return errors.New("the running switch's offer is not of the version that was asked for")
	}
	if o.DeviceID != s.config.DeviceID {
		return fmt.Errorf("the running switch has device id %d, not %d; give its id with --device-id", o.DeviceID, s.config.DeviceID)
	}
	expected := 1 + len(o.Shared)
	for _, port := range o.Ports {
		expected += max(0, port.Descriptors)
	}
	if got := len(s.channel.fds); got != expected {
		return fmt.Errorf("the running switch sent %d descriptors, and described %d", got, expected)
	}
	s.offer = o
	o.Engine.Memory = os.NewFile(uintptr(s.channel.take(1)[0]), "frames")
	handover.Inherit(o.Shared, s.channel.take(len(o.Shared)))
	return nil
}

// Ports returns the running switch's ports, each by the name that it was opened with.
func (s *Successor) Ports() map[uint32]string { return maps.Clone(s.head.Ports) }

// Configure makes a configuration that of the successor, with the ports that can pass to it. open makes
// one from what a port of that kind offered, and owns the descriptors. The rest of Ports are closed by
// the running switch, and can be added after Finish.
func (s *Successor) Configure(c *engine.Config, open func(kind string, data []byte, fds []int) (engine.Port, error)) error {
	c.Predecessor, c.Ports = &s.offer.Engine, map[uint32]engine.Port{}
	if c.Workers == 0 && len(c.CPUs) == 0 {
		c.Workers = s.offer.Workers
	}
	for _, offered := range s.offer.Ports {
		port, err := open(offered.Kind, offered.Data, s.channel.take(max(0, offered.Descriptors)))
		if err != nil {
			for _, opened := range c.Ports {
				_ = opened.Close() // the first error is the one to report
			}
			return fmt.Errorf("port %d: %w", offered.Number, err)
		}
		c.Ports[offered.Number], s.ports[offered.Number] = port, port.(handover.Port)
	}
	s.reached("ports")
	return nil
}

// Load gives the new switch a program, or with nil the one that runs, and the state. It returns a line for
// each thing that was left behind.
func (s *Successor) Load(sw *ctl.Switch, json []byte) (lost []string, err error) {
	s.device = (*device.Device)(sw)
	if json == nil {
		json = s.head.Program
	}
	options := savedstate.AllowingLoss(s.config.AllowLoss)
	err = s.device.Rebuild(json, func(p *device.Objects) error {
		s.loader = savedstate.NewLoader(p)
		s.loader.CountsFollow = true
		if err := s.reader.Section(s.loader); err != nil {
			return err
		}
		s.loader.SetSwitch(s.device)
		return options.Check(s.loader.Report())
	})
	if err != nil {
		return nil, err
	}
	s.reached("state")
	return s.loader.Report().Losses(), nil
}

// Finish takes the ports over and tells the old switch to leave. If that one fails once this one forwards,
// this one goes on, and warn is told.
func (s *Successor) Finish(warn func(error)) error {
	s.unwatch()
	if err := s.resume(); err != nil {
		return err
	}
	s.reached("forwarding")
	if err := s.reader.Section(s.loader); err != nil {
		warn(fmt.Errorf("the old switch ended before it had passed on all its counts: %w", err))
	}
	s.reached("counted")
	if s.channel.send(message{Step: stepLeave}) == nil {
		_, _ = s.channel.expect(stepLeft) // if it has ended, it has left too
	}
	for _, port := range s.ports {
		port.Keep()
	}
	handover.Activate()
	s.channel.close()
	return nil
}

func (s *Successor) resume() error {
	if err := s.channel.send(message{Step: stepPrepared}); err != nil {
		return fmt.Errorf("the running switch has ended, or has given up waiting: %w", err)
	}
	m, err := s.channel.expect(stepSuspended)
	if err != nil {
		return fmt.Errorf("the running switch did not pause: %w", err)
	}
	s.reached("suspended")
	if err := s.reader.Section(s.loader); err != nil {
		return err
	}
	for _, number := range slices.Sorted(maps.Keys(s.ports)) {
		if err := s.ports[number].Resume(m.Suspended[number]); err != nil {
			return fmt.Errorf("port %d: %w", number, err)
		}
	}
	s.device.Engine().Resume()
	s.pause = s.device.Elapsed() - m.PausedAt
	return nil
}

// Pause returns, after Finish, for how long neither switch received packets.
func (s *Successor) Pause() time.Duration { return s.pause }

// Abandon tells the running switch why it must go on. No worker of the new one may be left.
func (s *Successor) Abandon(cause error) {
	s.unwatch()
	s.channel.fail(cause)
	s.channel.close()
}
