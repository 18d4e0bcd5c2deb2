package cmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/outline"
	"github.com/bmx-switch/bmx/internal/printable"
)

func checkCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "say whether a program loads, and list its tables",
		ArgsUsage: "PROGRAM.json",
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "dot", DisableDefaultText: true, Usage: "draw the parsers and the controls instead, for Graphviz"},
		}, behaviourFlags(1)...),
		Action: env.check,
	}
}

func (env *environment) check(c *cli.Context) error {
	if err := wantArgs(c, "PROGRAM.json"); err != nil {
		return err
	}
	sw, err := env.openInMemory(c)
	if err != nil {
		return err
	}
	defer sw.Close()
	p := sw.Program().Instance().Program
	if c.Bool("dot") {
		return outline.Dot(c.App.Writer, p)
	}
	fmt.Fprintf(c.App.Writer, "%s: ok, loads as %s\n", printable.String(c.Args().First()), sw.Program().Architecture().Name())
	return outline.Summary(c.App.Writer, p)
}
