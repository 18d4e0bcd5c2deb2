package cmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/bmxctl"
)

func manualCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "manual",
		Usage:     "print a man page",
		ArgsUsage: "bmx|bmxctl",
		Hidden:    true, // it is for packaging
		Action: func(c *cli.Context) error {
			var page string
			var err error
			switch c.Args().First() {
			case "bmx":
				page, err = env.newApp().ToManWithSection(1)
			case "bmxctl":
				page, err = bmxctl.Manual()
			default:
				return usageError(c, "name the page: bmx or bmxctl")
			}
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(c.App.Writer, page)
			return err
		},
	}
}
