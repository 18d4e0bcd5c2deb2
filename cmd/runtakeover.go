package cmd

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/systemd"
	"github.com/bmx-switch/bmx/ctl/takeover"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/xdp"
)

// farewell is how long a switch that was taken over keeps its connections, so that the requests which
// waited for the take-over get their refusals.
const farewell = 250 * time.Millisecond

// reachedStep lets a test end the process at each step of a take-over.
var reachedStep = func(string) {}

// successor is this process while it takes over.
type successor struct {
	*takeover.Successor
	// later are the ports to add once the old switch has left: new ones, and those that it could not pass on.
	later map[uint32]string
}

func (r *running) beginTakeOver(c *cli.Context) error {
	s, err := takeover.Begin(c.Context, takeover.Config{
		DeviceID: r.deviceID, Socket: c.String("socket"), AllowLoss: c.Bool("allow-loss"),
		Reached: func(step string) {
			r.log.Debug().Str("step", step).Msg("taking over")
			reachedStep(step)
		},
	})
	if err != nil {
		return fmt.Errorf("--take-over: %w", err)
	}
	r.successor = &successor{s, s.Ports()}
	return nil
}

// inheritPorts gives config the running switch's ports.
func (s *successor) inheritPorts(config *engine.Config, options xdp.Options) error {
	err := s.Configure(config, func(kind string, data []byte, fds []int) (engine.Port, error) {
		parcel := handover.Parcel{Kind: kind, Data: data, FDs: fds}
		if open, known := parcelKinds[kind]; known {
			return open(parcel, options)
		}
		parcel.Close()
		return nil, fmt.Errorf("this release has no port of the kind %q", kind)
	})
	if err != nil {
		return fmt.Errorf("--take-over: %w", err)
	}
	maps.DeleteFunc(s.later, func(number uint32, _ string) bool { return config.Ports[number] != nil })
	return nil
}

// plan finds what is wrong with the ports of the command line while the old switch can still go on. They
// may repeat its ports, and may add others.
func (s *successor) plan(interfaces []argv.Interface, open func(name string) (engine.Port, error)) error {
	for _, i := range interfaces {
		if err := s.planPort(i, open); err != nil {
			return fmt.Errorf("--take-over: port %d: %w", i.Port, err)
		}
	}
	return nil
}

func (s *successor) planPort(i argv.Interface, open func(name string) (engine.Port, error)) error {
	for number, name := range s.Ports() {
		switch same := argv.SameLink(name, i.Name); {
		case same && number == i.Port:
			return nil
		case same || number == i.Port:
			return fmt.Errorf("the running switch has %d@%s; name that, or remove it first with port_remove", number, name)
		}
	}
	port, err := open(i.Name)
	if err != nil {
		return err
	}
	s.later[i.Port] = i.Name
	return port.Close()
}

func (r *running) inheritState(p *program.Model) error {
	var json []byte
	if p != nil {
		json = p.JSON
	}
	lost, err := r.successor.Load(r.api, json)
	if err != nil {
		return fmt.Errorf("--take-over: %w", err)
	}
	r.warnOfLeftState(lost)
	return nil
}

func (r *running) finishTakeOver(c *cli.Context) error {
	s := r.successor
	if err := s.Finish(func(err error) { r.log.Warn().Msg(err.Error()) }); err != nil {
		return fmt.Errorf("--take-over: %w", err)
	}
	r.successor = nil
	r.log.Info().Stringer("pause", s.Pause().Round(10*time.Microsecond)).Msg("took over from the running switch")
	for _, number := range slices.Sorted(maps.Keys(s.later)) {
		if _, err := r.api.Run(fmt.Sprintf("port_add %s %d", s.later[number], number)); err != nil {
			r.log.Error().Uint32("port", number).Msg(err.Error())
		}
	}
	if err := r.watchPorts(c); err != nil {
		r.log.Error().Msg(err.Error()) // it is too late to give up
	}
	return nil
}

// allowTakeOver makes the switch leave once another process has taken this one's place.
func (r *running) allowTakeOver() {
	takeover.Allow(r.api, func(pid int, err error) {
		if err != nil {
			r.log.Warn().Int("successor", pid).Msgf("a take-over failed, and this switch goes on: %v", err)
			return
		}
		systemd.MainProcess(pid)
		r.log.Info().Int("successor", pid).Msg("taken over")
		time.AfterFunc(farewell, r.leave)
	})
}
