// Package demo runs the example router between two hosts in network namespaces, and prints what
// it measures.
package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/xdp"
)

const (
	transferSize = 128 << 20
	patience     = time.Minute // for the ping and the transfer
)

// Run runs the demo on a switch with that configuration. If ctx ends first, that is no error.
func Run(ctx context.Context, out io.Writer, config engine.Config, flood time.Duration) error {
	err := run(ctx, out, config, flood)
	if ctx.Err() != nil {
		fmt.Fprintln(out, "\nInterrupted. The hosts and the switch are gone.")
		return nil
	}
	if err == nil {
		fmt.Fprintln(out, "\nThe hosts and the switch are gone. To run a program of your own, see 'bmx run --help'.")
	}
	return err
}

func run(ctx context.Context, out io.Writer, config engine.Config, flood time.Duration) error {
	fmt.Fprintln(out, "h1 --- [port 1] bmx: router.p4 [port 2] --- h2")
	for _, way := range []struct {
		title   string
		options xdp.Options
	}{
		{"With default flags:", xdp.Options{}},
		{"With AF_XDP, as on a NIC:", xdp.Options{Copy: true}}, // unlike IO: AFXDP, this falls back and says why
	} {
		fmt.Fprintf(out, "\n%s\n", way.title)
		way.options.Log = func(line string) { fmt.Fprintln(out, line) }
		if err := runWith(ctx, out, config, way.options, flood); err != nil {
			return err
		}
	}
	fmt.Fprintln(out, "\nOver veth, the kernel's work sets these rates. 'bmx bench' times a program by itself.")
	return nil
}

func runWith(ctx context.Context, out io.Writer, config engine.Config, options xdp.Options, flood time.Duration) (err error) {
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	h1, h2, err := l.RouterHosts(lab.Wire{})
	if err != nil {
		return err
	}
	config.Ports = map[uint32]engine.Port{}
	for i, h := range []*lab.Host{h1, h2} {
		port, err := open(l.Switch, h.Port, options)
		if err != nil {
			return err
		}
		defer port.Close() // in case the switch never gets it
		config.Ports[uint32(i+1)] = port
	}
	sw, err := engine.New(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, sw.Close()) }()
	if err := loadRouter(sw); err != nil {
		return err
	}
	for _, port := range sw.Ports() {
		fmt.Fprintf(out, "port %d          %s on a veth pair\n", port.Number, port.Mode)
	}
	return measure(ctx, out, h1, h2, flood)
}

func open(n *lab.Namespace, name string, o xdp.Options) (port *xdp.Port, err error) {
	err = n.Do(func() error { port, err = xdp.Open(name, o); return err })
	return port, err
}

func loadRouter(sw *engine.Switch) error {
	program, err := examples.Programs.ReadFile("router/router.json")
	if err != nil {
		return err
	}
	commands, err := examples.Programs.ReadFile("router/commands.txt")
	if err != nil {
		return err
	}
	if err := sw.Load(program); err != nil {
		return err
	}
	api := ctl.New(sw, ctl.Config{})
	defer api.Close()
	return api.RunScript("commands.txt", bytes.NewReader(commands), io.Discard)
}

func measure(ctx context.Context, out io.Writer, h1, h2 *lab.Host, duration time.Duration) error {
	limited, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	const pings = 5
	var total time.Duration
	for range pings {
		trip, err := h1.Ping(limited, h2.Addr(), 56)
		if err != nil {
			return err
		}
		total += trip
	}
	fmt.Fprintf(out, "ping            %d answered, in %.3f ms on average\n", pings, total.Seconds()*1e3/pings)

	took, err := h1.TCP(limited, h2, h2.Addr(), transferSize)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "TCP             %.2f Gbit/s; %d MiB arrived unchanged\n", transferSize*8/took.Seconds()/1e9, transferSize>>20)

	f, err := flood(ctx, h1, h2, duration)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "64-byte frames  %.3f Mpps (million packets a second); %d of %d arrived in %.1f s\n",
		float64(f.arrived)/f.took.Seconds()/1e6, f.arrived, f.sent, f.took.Seconds())
	return nil
}
