package cmd

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/outline"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/printable"
)

func checkCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "check",
		Usage:     "say whether a program loads, and list its tables",
		ArgsUsage: "PROGRAM.json|PROGRAM.p4",
		Flags: append([]cli.Flag{
			&cli.BoolFlag{Name: "dot", DisableDefaultText: true, Usage: "draw the parsers and the controls instead, for Graphviz"},
			&cli.StringFlag{Name: "dump", Usage: "print the compiled program instead, as `FORM`: ir, or asm for its machine code"},
			&cli.StringFlag{Name: "after", Usage: "with --dump ir, print the program after each run of `PASS`, or after lower"},
			&cli.StringFlag{Name: "commands", TakesFile: true,
				Usage: "run the commands in `FILE` first; --dump asm then prints the code that is specialised for those entries"},
		}, behaviourFlags(1)...),
		Action: env.check,
	}
}

func (env *environment) check(c *cli.Context) error {
	if err := wantArgs(c, "PROGRAM.json"); err != nil {
		return err
	}
	switch form := c.String("dump"); {
	case c.IsSet("dump") && form != "ir" && form != "asm":
		return usageError(c, "--dump is %q, but must be ir or asm", form)
	case c.IsSet("after") && form != "ir":
		return usageError(c, "--after needs --dump ir")
	case form != "" && c.Bool("dot"):
		return usageError(c, "give only one of --dump and --dot")
	}
	sw, err := env.openInMemory(c)
	if err != nil {
		return err
	}
	defer sw.Close()
	if err := env.fillTables(c, sw); err != nil {
		return err
	}
	p := sw.Program().Instance().Program
	switch {
	case c.Bool("dot"):
		return outline.Dot(c.App.Writer, p)
	case c.String("dump") == "ir":
		return dumpError(c, sw.Program().WriteIR(c.App.Writer, c.String("after")))
	case c.String("dump") == "asm":
		return dumpError(c, sw.Program().WriteAssembly(c.App.Writer))
	}
	fmt.Fprintf(c.App.Writer, "%s: ok, loads as %s\n", printable.String(c.Args().First()), sw.Program().Architecture().Name())
	return outline.Summary(c.App.Writer, p)
}

func dumpError(c *cli.Context, err error) error {
	if err == nil {
		return nil
	}
	return usageError(c, "--dump: %v", err)
}

// fillTables follows --commands, and has the program compiled for the entries as a first packet would.
func (env *environment) fillTables(c *cli.Context, sw *engine.Switch) error {
	return withFile(c, "commands", func(path string, file io.Reader) error {
		api := ctl.New(sw, ctl.Config{})
		defer api.Close()
		if err := env.commandFile(c, env.log).run(api, path, file); err != nil {
			return err
		}
		_, err := sw.Inject()
		return err
	})
}
