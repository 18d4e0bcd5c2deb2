package cmd

import (
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/xdp/doctor"
)

func doctorCommand(*environment) *cli.Command {
	return &cli.Command{
		Name:      "doctor",
		Usage:     "say what this kernel and its interfaces can do, and what to change for full speed",
		ArgsUsage: "[IFACE...]",
		Description: "Examines the named interfaces, or every Ethernet interface. It changes nothing.\n" +
			"Run it as the user who will run the switch.",
		Action: func(c *cli.Context) error { return doctor.Examine(c.App.Writer, c.Args().Slice()...) },
	}
}
