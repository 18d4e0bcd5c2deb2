package cmd

import (
	"math"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/tm"
)

const controlCategory = "Control:"

// toggle is a flag without a value.
func toggle(category, name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Category: category, Usage: usage, DisableDefaultText: true}
}

// runFlags are the flags of a running switch, under `bmx run` and under bmv2's names.
func runFlags() []cli.Flag {
	const ports, speed = "Ports:", "Speed and size:"
	flags := []cli.Flag{
		&cli.StringSliceFlag{Name: "interface", Aliases: []string{"i"}, Category: ports, KeepSpace: true,
			Usage: "make an interface a port, as `N@IFACE`, or as N@KIND:NAME to choose its kind, such as 1@af_xdp:eth1, 2@tap:NAME or 3@memif:PATH"},
		&cli.StringFlag{Name: "io", Category: ports, Value: "auto", Usage: "move packets by `KIND`: auto, af_xdp or af_packet"},
		argv.Optional{Implied: ".", StringFlag: &cli.StringFlag{Name: "pcap", Category: ports,
			Usage: "record each port in IFACE_in.pcap and IFACE_out.pcap, in `DIR` or else here"}},
		&cli.IntFlag{Name: "use-files", Category: ports, DefaultText: "off",
			Usage: "use no interfaces: after `SECONDS`, read each IFACE_in.pcap and write IFACE_out.pcap"},
		&cli.StringFlag{Name: "packet-in", Category: ports,
			Usage: "use no interfaces: carry the packets of all ports over a nanomsg PAIR socket at `ADDRESS`"},

		&cli.StringFlag{Name: "commands", Category: controlCategory, Usage: "run the commands in `FILE` at the start"},
		keepGoingFlag(controlCategory),
		toggle(controlCategory, "no-p4", "start without a program, and wait for a controller to load one"),
		&cli.Uint64Flag{Name: "device-id", Category: controlCategory, Usage: "the `NUMBER` by which clients know this switch"},
		&cli.StringFlag{Name: "socket", Category: controlCategory, DefaultText: "by the device id",
			Usage: "listen for bmxctl at `PATH`"},
		clientFilesFlag(),

		&cli.UintFlag{Name: "workers", Category: speed, DefaultText: "one for each NIC queue, up to the cores",
			Usage: "forward on `N` threads"},
		&cli.StringFlag{Name: "cpus", Category: speed, Usage: "pin the workers to the CPUs in `LIST`, such as 2,4-6"},
		toggle(speed, "busy-poll", "let the workers run the driver, in place of interrupts"),
		toggle(speed, "xdp-copy", "never use zero-copy"),
		toggle(speed, "xdp-generic", "never use the driver's native XDP"),
		&cli.UintFlag{Name: "rx-ring", Category: speed, DefaultText: "by the port", Usage: "`FRAMES` in each receive ring"},
		&cli.UintFlag{Name: "tx-ring", Category: speed, DefaultText: "by the port", Usage: "`FRAMES` in each transmit ring"},
		&cli.UintFlag{Name: "queue-frames", Category: speed, DefaultText: "automatic", Usage: "`PACKETS` that all queues together hold"},
		&cli.UintFlag{Name: "max-mc-groups", Category: speed, Value: tm.DefaultMaxGroups, Usage: "allow `N` multicast groups"},
		&cli.UintFlag{Name: "max-l1-entries", Category: speed, Value: tm.DefaultMaxNodes, Usage: "allow `N` multicast nodes"},

		toggle(logCategory, "log-console", "print what the program does with packets, at a limited rate"),
		&cli.StringFlag{Name: "log-file", Category: logCategory, Usage: "write the log, and what --log-console prints, to `NAME`.txt"},
		&cli.UintFlag{Name: "log-file-max-size", Category: logCategory, Value: 5 << 20, Usage: "start a new log file after `BYTES`"},
		&cli.UintFlag{Name: "log-file-max-files", Category: logCategory, Value: 3, Usage: "keep `N` older log files"},
		&cli.UintFlag{Name: "dump-packet-data", Category: logCategory, Usage: "log the first `BYTES` of each packet received and sent"},
	}
	for _, f := range fronts {
		flags = append(flags, f().flags...)
	}
	return slices.Concat(flags, stateFlags(), routerFlags(), behaviourFlags(1))
}

// checkRunFlags refuses what is wrong before anything has been touched.
func checkRunFlags(c *cli.Context) error {
	for _, pair := range [][2]string{
		{"use-files", "packet-in"}, {"log-console", "log-file"}, {"no-p4", "commands"}, {"use-files", "take-over"},
	} {
		if c.IsSet(pair[0]) && c.IsSet(pair[1]) {
			return usageError(c, "--%s and --%s cannot be used together", pair[0], pair[1])
		}
	}
	for _, name := range []string{"workers", "queue-frames", "max-mc-groups", "max-l1-entries", "log-file-max-size"} {
		if n := c.Uint(name); c.IsSet(name) && (n < 1 || n > math.MaxInt32) {
			return usageError(c, "--%s is %d, but must be from 1 to %d", name, n, math.MaxInt32)
		}
	}
	if _, err := hostPortsConfig(c); err != nil {
		return err
	}
	if n := c.Uint("log-file-max-files"); n > maxLogFiles {
		return usageError(c, "--log-file-max-files is %d, but must be at most %d", n, maxLogFiles)
	}
	if d := c.Duration("state-interval"); d <= 0 {
		return usageError(c, "--state-interval is %v, but must be a time such as 30s", d)
	}
	if (c.Bool("no-p4") || c.Bool("take-over")) && c.NArg() <= 1 {
		return nil
	}
	return wantArgs(c, "PROGRAM.json")
}

// runConfig is the engine's configuration, without its ports.
func (env *environment) runConfig(c *cli.Context) (engine.Config, error) {
	b, err := env.readBehaviour(c)
	if err != nil {
		return engine.Config{}, err
	}
	config := env.engineConfig(b)
	config.Workers, config.QueueFrames = int(c.Uint("workers")), int(c.Uint("queue-frames"))
	config.MaxGroups, config.MaxNodes = int(c.Uint("max-mc-groups")), int(c.Uint("max-l1-entries"))
	if c.IsSet("cpus") {
		if config.CPUs, err = argv.CPUs(c.String("cpus")); err != nil {
			return config, usageError(c, "--cpus: %w", err)
		}
	}
	return config, nil
}
