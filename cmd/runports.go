package cmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/record"
	"github.com/bmx-switch/bmx/ctl/packetin"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/pcapfile"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/xdp"
)

// portSet is where a running switch's packets come from: interfaces, files or a socket.
type portSet struct {
	open  func(name string) (engine.Port, error) // for ports that are added later, or nil
	names map[uint32]string                      // what open was given for each port
	start func()                                 // called once the switch has its program and entries
}

// openPorts adds the ports to config, which the caller must give to engine.New.
func (env *environment) openPorts(c *cli.Context, r *running, config *engine.Config) (portSet, error) {
	interfaces, err := argv.Interfaces(c.StringSlice("interface"))
	if err != nil {
		return portSet{}, usageError(c, "-i: %w", err)
	}
	if folder := c.String("pcap"); folder != "" {
		if info, err := os.Stat(folder); err != nil || !info.IsDir() {
			return portSet{}, usageError(c, "--pcap: %s is not a folder; make it first", folder)
		}
	}
	switch {
	case c.IsSet("packet-in"):
		if len(interfaces) > 0 {
			r.log.Warn().Msg("-i is ignored, because of --packet-in")
		}
		if r.successor != nil {
			if err := r.successor.inheritPorts(config, xdp.Options{}); err != nil {
				return portSet{}, err
			}
		}
		return openPacketIn(c.String("packet-in"), r, config)
	case c.IsSet("use-files"):
		return openFiles(c, r, config, interfaces)
	}
	options := xdp.Options{
		Copy: c.Bool("xdp-copy"), Generic: c.Bool("xdp-generic"), BusyPoll: c.Bool("busy-poll"),
		RxRing: int(c.Uint("rx-ring")), TxRing: int(c.Uint("tx-ring")),
		Workers: max(config.Workers, len(config.CPUs)),
		Log:     func(line string) { r.log.Info().Msg(line) },
		Warn:    func(line string) { r.log.Warn().Msg(line) },
	}
	if options.IO, err = xdp.ParseIO(c.String("io")); err != nil {
		return portSet{}, usageError(c, "--io: %w", err)
	}
	ports := portSet{names: map[uint32]string{}, start: func() {}}
	ports.open = func(name string) (engine.Port, error) { return env.openPort(name, options) }
	if r.successor != nil {
		if err := r.successor.plan(interfaces, ports.open); err != nil {
			return portSet{}, err
		}
		ports.names = r.successor.Ports()
		return ports, r.successor.inheritPorts(config, options)
	}
	if err := openEach(config, interfaces, ports.open); err != nil {
		return portSet{}, err
	}
	for _, i := range interfaces {
		ports.names[i.Port] = i.Name
	}
	if r.saved != nil {
		r.openSavedPorts(config, ports)
	}
	return ports, nil
}

func openEach(config *engine.Config, interfaces []argv.Interface, open func(name string) (engine.Port, error)) error {
	config.Ports = map[uint32]engine.Port{}
	for _, i := range interfaces {
		port, err := open(i.Name)
		if err != nil {
			for _, opened := range config.Ports {
				opened.Close()
			}
			return fmt.Errorf("port %d: %w", i.Port, err)
		}
		config.Ports[i.Port] = port
	}
	return nil
}

func openPacketIn(address string, r *running, config *engine.Config) (portSet, error) {
	socket, err := packetin.Listen(address, r.warnings())
	if err != nil {
		return portSet{}, fmt.Errorf("--packet-in: %w", err)
	}
	config.Elsewhere = socket.Send
	r.onClose(func() {
		socket.Close() // for a switch that never started
		r.warnOfLoss(socket.Lost(), "sent packets were lost, because the --packet-in peer did not read them")
	})
	return portSet{start: func() {
		socket.Serve(r.sw)
		r.closers = append(r.closers, socket)
		r.log.Info().Str("address", address).Msg("every port is on the --packet-in socket")
	}}, nil
}

func openFiles(c *cli.Context, r *running, config *engine.Config, interfaces []argv.Interface) (portSet, error) {
	err := openEach(config, interfaces, func(name string) (engine.Port, error) {
		return pcapfile.Open(name, name+"_in.pcap", name+"_out.pcap")
	})
	if err != nil {
		return portSet{}, err
	}
	files := map[uint32]*pcapfile.Port{}
	for number, port := range config.Ports {
		files[number] = port.(*pcapfile.Port)
		files[number].OnWarning(func(line string) { r.log.Warn().Msg(line) })
	}
	return portSet{start: func() {
		ctx, stop := context.WithCancel(c.Context)
		var playing sync.WaitGroup
		playing.Go(func() { r.play(ctx, time.Duration(c.Int("use-files"))*time.Second, files) })
		r.onClose(func() {
			stop()
			playing.Wait()
		})
	}}, nil
}

// play waits, as bmv2 does, for the time given and for a program.
func (r *running) play(ctx context.Context, wait time.Duration, files map[uint32]*pcapfile.Port) {
	for ; wait > 0 || r.sw.Program() == nil; wait = 0 {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(wait, 100*time.Millisecond)):
		}
	}
	if err := pcapfile.Play(ctx, r.sw, files); err == nil {
		r.log.Info().Msg("every input file has been read")
	} else if !errors.Is(err, context.Canceled) {
		r.log.Error().Msg(err.Error())
	}
}

// watchPorts logs each port's mode, and starts what --pcap and --dump-packet-data ask for.
func (r *running) watchPorts(c *cli.Context) error {
	options := record.Options{Folder: c.String("pcap"), DumpBytes: int(min(c.Uint("dump-packet-data"), 1<<16)), Log: r.log}
	if c.IsSet("use-files") {
		options.Folder = "" // the ports write those very files
	}
	r.onClose(r.sw.WatchPorts(r.logPortEvent))
	for _, port := range r.sw.Ports() {
		r.logPort(port)
		if options.Folder != "" || options.DumpBytes > 0 {
			recording, err := record.Start(r.sw, port.Number, port.Name, options)
			if err != nil {
				return fmt.Errorf("recording port %d: %w", port.Number, err)
			}
			r.closers = append(r.closers, recording)
		}
	}
	return nil
}

func (r *running) logPort(p engine.PortStatus) {
	r.log.Info().Uint32("port", p.Number).Str("interface", p.Name).Str("mode", p.Mode).Int("queues", p.Queues).Msg("port added")
	if program := r.sw.Program(); program != nil {
		if err := program.CheckPort(p.Number); err != nil {
			r.log.Warn().Msg(err.Error())
		}
	}
}

// logPortEvent leaves out links, which an interface reports itself.
func (r *running) logPortEvent(e engine.PortEvent) {
	switch e.Kind {
	case engine.PortAdded:
		for _, port := range r.sw.Ports() {
			if port.Number == e.Port {
				r.logPort(port)
			}
		}
	case engine.PortRemoved:
		r.log.Info().Uint32("port", e.Port).Msg("port removed")
	}
}
