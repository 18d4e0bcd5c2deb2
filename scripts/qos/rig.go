package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp"
)

// patience bounds every wait for packets.
const patience = 30 * time.Second

// rig is a switch that runs examples/qos between two hosts.
type rig struct {
	ctx     context.Context
	engine  *engine.Switch
	control *ctl.Switch
	hosts   map[int]*lab.Raw // by port
	offered uint64

	mu      sync.Mutex // guards these, and what the flows record of arrivals
	flows   []*flow
	arrived uint64
}

// withRig builds a rig, runs the commands and then the scenario on it, and takes it down.
func withRig(ctx context.Context, scenario func(*rig) error, commands ...string) (err error) {
	network, err := lab.New()
	if err != nil {
		return err
	}
	defer network.Close()
	r := &rig{ctx: ctx, hosts: map[int]*lab.Raw{}}
	ports := map[uint32]engine.Port{}
	for number := 1; number <= 2; number++ {
		if ports[uint32(number)], err = r.plug(network, number); err != nil {
			return err
		}
		defer r.hosts[number].Close()
	}
	r.engine, err = engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Ports: ports, PriorityQueues: 8,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.engine.Close()) }()
	program, err := examples.Programs.ReadFile("qos/qos.json")
	if err == nil {
		err = r.engine.Load(program)
	}
	if err != nil {
		return err
	}
	r.control = ctl.New(r.engine, ctl.Config{})
	defer r.control.Close()
	if err := r.run(commands...); err != nil {
		return err
	}

	listening, stop := context.WithCancel(ctx)
	var listeners sync.WaitGroup
	defer listeners.Wait()
	defer stop()
	for _, host := range r.hosts {
		listeners.Go(func() { r.listen(listening, host) })
	}
	return scenario(r)
}

func (r *rig) plug(network *lab.Lab, number int) (port engine.Port, err error) {
	name := fmt.Sprintf("p%d", number)
	host, err := network.AddHost(lab.HostConfig{Port: name})
	if err != nil {
		return nil, err
	}
	if r.hosts[number], err = host.Raw(lab.HostInterface); err != nil {
		return nil, err
	}
	err = network.Switch.Do(func() (err error) {
		port, err = xdp.Open(name, xdp.Options{})
		return err
	})
	return port, err
}

func (r *rig) run(commands ...string) error {
	return r.control.RunScript("commands", strings.NewReader(strings.Join(commands, "\n")), nil)
}

func (r *rig) listen(ctx context.Context, host *lab.Raw) {
	for {
		frame, err := host.Receive(ctx)
		if err != nil {
			return
		}
		now := time.Now()
		r.mu.Lock()
		if len(frame) == frameLen && int(frame[flowAt]) < len(r.flows) {
			r.flows[frame[flowAt]].arrived(frame, now)
			r.arrived++
		}
		r.mu.Unlock()
	}
}

// load offers the flows for that long, and waits until the last packet has arrived or been dropped.
func (r *rig) load(seconds float64, flows ...*flow) error {
	if err := r.offer(seconds, flows...); err != nil {
		return err
	}
	return r.settle()
}

// offer sends each flow at its rate, and waits until the switch has taken all of it in.
func (r *rig) offer(seconds float64, flows ...*flow) error {
	start := time.Now()
	r.mu.Lock()
	for _, f := range flows {
		f.id, f.started = byte(len(r.flows)), start
		r.flows = append(r.flows, f)
	}
	r.mu.Unlock()
	for at := 0.0; at < seconds; time.Sleep(100 * time.Microsecond) {
		// A sender that was held up catches up in steps, which no receive ring overflows from.
		at = min(seconds, time.Since(start).Seconds(), at+0.005)
		for _, f := range flows {
			for ; f.sent < int(math.Round(at*f.perSecondOffered)); f.sent++ {
				if err := r.hosts[f.from].Send(f.frame()); err != nil {
					return err
				}
				r.offered++
			}
		}
		if err := r.awaitIntake(256); err != nil {
			return err
		}
	}
	return r.awaitIntake(0)
}

// awaitIntake waits until the switch has sent, queued or dropped all but so many packets.
func (r *rig) awaitIntake(but uint64) error {
	return r.await("the switch to receive", func(t engine.Totals) bool {
		return t.Sent+t.Dropped+uint64(r.engine.TM().Held())+but >= r.offered
	})
}

func (r *rig) settle() error {
	return r.await("packets to arrive", func(t engine.Totals) bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.arrived+t.Dropped == r.offered
	})
}

func (r *rig) await(what string, done func(engine.Totals) bool) error {
	for start := time.Now(); !done(r.engine.Totals()); time.Sleep(time.Millisecond) {
		if err := r.ctx.Err(); err != nil {
			return err
		}
		if time.Since(start) > patience {
			return fmt.Errorf("gave up waiting for %s: offered %d, and the switch counts %+v", what, r.offered, r.engine.Totals())
		}
	}
	return nil
}
