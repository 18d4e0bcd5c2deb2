package cmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/bmxctl"
)

func manualCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "manual",
		Usage:     "print a man page",
		ArgsUsage: "bmx|bmxctl",
		Hidden:    true, // it is for packaging
		Action: func(c *cli.Context) error {
			app := map[string]*cli.App{"bmx": env.newApp(), "bmxctl": bmxctl.App()}[c.Args().First()]
			if app == nil {
				return usageError(c, "name the page: bmx or bmxctl")
			}
			page, err := app.ToManWithSection(1)
			if err == nil {
				_, err = fmt.Fprint(c.App.Writer, page)
			}
			return err
		},
	}
}
