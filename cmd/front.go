package cmd

import (
	"io"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

// front is a way to reach a running switch, such as a server. `bmx run` and the simple_switch
// command lines have the flags of every front.
type front struct {
	flags []cli.Flag
	// start runs once the switch has its program, commands and ports, and before it says ready.
	// It returns a nil Closer if the flags leave the front off. Fronts close before the switch.
	start func(c *cli.Context, r *running) (io.Closer, error)
}

// running is the switch that a front serves.
type running struct {
	sw       *engine.Switch
	api      *ctl.Switch
	log      zerolog.Logger
	deviceID uint64
	// standsFor is the bmv2 binary whose command line was given: "simple_switch", "psa_switch" or
	// "simple_switch_grpc". It is empty for `bmx run`.
	standsFor string
	// At most one of these says where its state comes from.
	saved     *savedStart
	successor *successor // until it has taken over
	leave     func()     // stops it as a signal does
	// closers end in the opposite order.
	closers []io.Closer
}

// fronts start in this order. Thrift is last, because scripts take its open port to mean ready.
var fronts = []func() front{metricsFront, p4runtimeFront, notificationsFront, thriftFront}
