package main

import (
	"context"
	"fmt"
)

const (
	expedited    = 46 // the DSCP that gets priority 7
	ecnThreshold = 20
	burstSize    = 100
)

// queueRate offers a queue ten times its rate.
func queueRate(ctx context.Context, seconds float64) (*flow, error) {
	f := &flow{from: 1, perSecondOffered: 10_000}
	return f, withRig(ctx, func(r *rig) error { return r.load(seconds, f) }, "set_queue_rate 1000")
}

// sharedPort offers a port twice its rate, a quarter of it in the high class.
func sharedPort(ctx context.Context, seconds float64) (high, low *flow, err error) {
	high, low = &flow{from: 1, dscp: expedited, perSecondOffered: 1000}, &flow{from: 1, perSecondOffered: 3000}
	return high, low, withRig(ctx, func(r *rig) error { return r.load(seconds, high, low) },
		fmt.Sprintf("table_add classes set_priority %d => 7", expedited), "set_port_rate 2000pps 2", "set_queue_depth 200 2")
}

// marking offers a queue half of its rate, and then a burst while the queue all but stands still, so
// that each packet finds one more there than the packet before.
func marking(ctx context.Context, seconds float64) (light, burst *flow, err error) {
	light, burst = &flow{from: 1, perSecondOffered: 500}, &flow{from: 1, perSecondOffered: 10_000}
	return light, burst, withRig(ctx, func(r *rig) error {
		if err := r.load(seconds, light); err != nil {
			return err
		}
		if err := r.run("set_queue_rate 1 2"); err != nil {
			return err
		}
		if err := r.offer(burstSize/burst.perSecondOffered, burst); err != nil {
			return err
		}
		burst.early = burst.sent - r.engine.TM().Held()
		if err := r.run("set_queue_rate 1000 2"); err != nil {
			return err
		}
		return r.settle()
	}, "set_queue_rate 1000 2", "set_queue_depth 200 2", fmt.Sprintf("register_write ecn_threshold 0 %d", ecnThreshold))
}

// neighbours fills a very deep queue on port 2 while port 1 carries traffic too.
func neighbours(ctx context.Context, seconds float64) (congested, other *flow, err error) {
	congested, other = &flow{from: 1, perSecondOffered: 20_000}, &flow{from: 2, perSecondOffered: 5000}
	return congested, other, withRig(ctx, func(r *rig) error {
		if err := r.offer(seconds, congested, other); err != nil {
			return err
		}
		if err := r.run("set_queue_rate 50000 2"); err != nil {
			return err
		}
		return r.settle()
	}, "set_queue_rate 100 2", "set_queue_depth 10000 2")
}
