package cmd

import (
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/xdp"
	"github.com/bmx-switch/bmx/xdp/doctor"
)

func doctorCommand(env *environment) *cli.Command {
	const cable = "With --cable:"
	return &cli.Command{
		Name:      "doctor",
		Usage:     "say what this kernel and its interfaces can do, and what to change for full speed",
		ArgsUsage: "[IFACE...]",
		Description: "Examines the named interfaces, or every Ethernet interface. It changes nothing.\n" +
			"Run it as the user who will run the switch.\n\n" +
			"With --cable it opens two interfaces as `bmx run` would, and sends frames of every length between them:\n\n" +
			"    bmx doctor --cable eth1 eth2",
		Flags: []cli.Flag{
			toggle("", "cable", "test two interfaces that are joined by a cable"),
			&cli.StringFlag{Name: "io", Category: cable, Value: "auto", Usage: "move packets by `KIND`: auto, af_xdp or af_packet"},
			toggle(cable, "xdp-copy", "never use zero-copy"),
			toggle(cable, "xdp-generic", "never use the driver's native XDP"),
		},
		Action: func(c *cli.Context) error {
			if c.Bool("cable") {
				return env.testCable(c)
			}
			for _, name := range []string{"io", "xdp-copy", "xdp-generic"} {
				if c.IsSet(name) {
					return usageError(c, "--%s goes with --cable", name)
				}
			}
			return doctor.Examine(c.App.Writer, c.Args().Slice()...)
		},
	}
}

func (env *environment) testCable(c *cli.Context) error {
	if c.NArg() != 2 {
		return usageError(c, "--cable takes the two interfaces that the cable joins, and got %d", c.NArg())
	}
	io, err := xdp.ParseIO(c.String("io"))
	if err != nil {
		return usageError(c, "--io: %w", err)
	}
	ctx, release := untilSignal(c.Context)
	defer release()
	return doctor.Cable(ctx, c.App.Writer, c.Args().Get(0), c.Args().Get(1), xdp.Options{
		IO: io, Copy: c.Bool("xdp-copy"), Generic: c.Bool("xdp-generic"),
		Log:  func(line string) { env.log.Info().Msg(line) },
		Warn: func(line string) { env.log.Warn().Msg(line) },
	})
}
