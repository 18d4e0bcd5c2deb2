package cmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/background"
	"github.com/bmx-switch/bmx/cmd/internal/systemd"
	"github.com/bmx-switch/bmx/cmd/internal/version"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/program"
)

func runCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "run",
		Usage:     "forward packets between interfaces",
		ArgsUsage: "PROGRAM.json|PROGRAM.p4",
		Description: "Runs the JSON that p4c wrote until it gets SIGINT or SIGTERM, and then prints its totals. For example:\n\n" +
			"    bmx run -i 1@eth1 -i 2@eth2 --commands commands.txt router.json",
		Flags:  runFlags(),
		Action: func(c *cli.Context) error { return env.runSwitch(c, "") },
	}
}

// runSwitch is the life of a switch. standsFor is as in running.
func (env *environment) runSwitch(c *cli.Context, standsFor string) error {
	if err := checkRunFlags(c); err != nil {
		return err
	}
	var release func()
	c.Context, release = untilSignal(c.Context)
	// A second signal ends the process at once. A first does not, even while the switch leaves by itself.
	context.AfterFunc(c.Context, release)
	tellParent := background.Child()
	if c.Bool("background") && tellParent == nil {
		return startInBackground(c.Context)
	}
	drain, err := env.guardOutput(c)
	if err != nil {
		return err
	}
	defer drain()
	r := &running{deviceID: c.Uint64("device-id"), standsFor: standsFor}
	c.Context, r.leave = context.WithCancel(c.Context)
	defer r.leave()

	if err := env.start(c, r); err != nil {
		closeErr := r.close()
		if r.successor != nil {
			r.successor.Abandon(err)
		}
		if c.Err() != nil { // told to stop while it was starting
			return closeErr
		}
		return err
	}
	logBackend(r.log, zerolog.InfoLevel, c)
	r.log.Info().Int("ports", len(r.sw.Ports())).Int("workers", r.sw.Workers()).Msg("ready")
	systemd.Ready()
	if tellParent != nil {
		tellParent()
	}
	debug.FreeOSMemory() // an idle switch would keep the garbage of loading for minutes

	<-c.Done()
	ports := r.sw.Ports()
	err = r.close()
	printTotals(c, r.sw.Totals(), ports)
	return err
}

// startInBackground ends as the switch does if that never gets ready.
func startInBackground(ctx context.Context) error {
	err := background.Start(ctx)
	if exit, ended := errors.AsType[*exec.ExitError](err); ended && exit.Exited() {
		return withStatus(exit.ExitCode(), errors.New("")) // the switch has said why
	}
	return err
}

func untilSignal(parent context.Context) (context.Context, func()) {
	signal.Ignore(syscall.SIGPIPE) // a switch outlives whoever read its log
	signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(parent, signals...)
}

// start does first what can fail without touching an interface, and opens the fronts last, because
// scripts take an open Thrift port to mean that the switch is ready.
func (env *environment) start(c *cli.Context, r *running) error {
	traces, err := env.redirectLog(c, r)
	if err != nil {
		return err
	}
	env.warnOfIgnoredFlags(c)
	config, err := env.runConfig(c)
	if err != nil {
		return err
	}
	var p *program.Model
	if !c.Bool("no-p4") && c.Args().Present() {
		if p, err = env.readProgram(c.Context, c.Args().First()); err != nil {
			return err
		}
	} else if c.Args().Present() {
		r.log.Warn().Msgf("%s is ignored, because of --no-p4", c.Args().First())
	}
	clientFiles, err := r.openClientFiles(c)
	if err != nil {
		return err
	}
	closeSaved, err := r.openSavedState(c)
	defer closeSaved()
	if err == nil && c.Bool("take-over") {
		err = r.beginTakeOver(c)
	}
	if err != nil {
		return err
	}
	config.Log = r.logMessages()
	ports, err := env.openPorts(c, r, &config)
	if err != nil {
		return err
	}
	if r.sw, err = engine.New(config); err != nil {
		return err
	}
	r.closers = append(r.closers, r.sw)
	// Workers spin under traffic, and the control side needs a thread too.
	if need := r.sw.Workers() + 1; runtime.GOMAXPROCS(0) < need {
		runtime.GOMAXPROCS(need)
	}
	r.api = ctl.New(r.sw, ctl.Config{
		DeviceID:          r.deviceID,
		ThriftPort:        thriftPort(c, r),
		NotificationsAddr: notificationsAddress(c, r),
		NoSwap:            (r.standsFor == "simple_switch" || r.standsFor == "psa_switch") && !c.Bool("enable-swap") && p != nil,
		OpenPort:          ports.open,
		PortNames:         ports.names,
		ClientFiles:       clientFiles,
		Version:           version.String(),
		Log:               r.logWrites(),
	})
	r.onClose(r.api.Close)
	if err := r.load(c, p, env.commandFile(c, r.log)); err != nil {
		return err
	}
	if p != nil {
		r.log.Info().Msgf("pipeline set: %s, with %d tables", c.Args().First(), len(p.Tables))
	}
	keeper := &stateKeeper{sw: r.sw}
	r.closers = append(r.closers, keeper)
	if traces != nil {
		stop, err := r.api.LogTraces(traces)
		if err != nil {
			return err
		}
		r.onClose(stop)
	}
	if err := r.serve(c, ports); err != nil {
		return err
	}
	keeper.start(c, r)
	return nil
}

// serve starts the ports and the fronts.
func (r *running) serve(c *cli.Context, ports portSet) error {
	// A successor records nothing until it has taken over, since the old switch may be writing the same files.
	if r.successor == nil {
		if err := r.watchPorts(c); err != nil {
			return err
		}
	}
	ports.start()
	if err := r.startRouter(c); err != nil {
		return err
	}
	r.allowTakeOver()
	if err := r.openFronts(c); err != nil || r.successor == nil {
		return err
	}
	return r.finishTakeOver(c)
}

// load gives the switch its program, if one was named, its state and its commands.
func (r *running) load(c *cli.Context, p *program.Model, commands commandFile) error {
	if r.successor != nil {
		return r.inheritState(p)
	}
	if p != nil {
		if err := install(r.sw, p, c.Args().First()); err != nil {
			return err
		}
	}
	if r.saved != nil {
		if err := r.restore(c); err != nil || r.saved.resumed {
			return err
		}
	}
	return withFile(c, "commands", func(path string, file io.Reader) error { return commands.run(r.api, path, file) })
}

// withFile calls use with the file that a flag names, if it names one. A signal ends the reading.
func withFile(c *cli.Context, flag string, use func(path string, file io.Reader) error) error {
	path := c.String(flag)
	if path == "" {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("--%s: %w; check the path", flag, err)
	}
	defer file.Close()
	defer context.AfterFunc(c.Context, func() { file.Close() })()
	return use(path, file)
}

func (r *running) openFronts(c *cli.Context) error {
	switch socket, err := r.api.Listen(c.String("socket")); {
	case err == nil:
		r.closers = append(r.closers, socket)
		r.log.Info().Str("socket", socket.Path()).Msg("listening for bmxctl")
	case c.IsSet("socket"):
		return err
	default:
		r.log.Warn().Msgf("bmxctl cannot reach this switch: %v", err)
	}
	for _, f := range fronts {
		closer, err := f().start(c, r)
		if err != nil {
			return err
		}
		if closer != nil {
			r.closers = append(r.closers, closer)
		}
	}
	return nil
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

func (r *running) onClose(f func()) { r.closers = append(r.closers, closerFunc(f)) }

func (r *running) close() (err error) {
	for _, closer := range slices.Backward(r.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}
