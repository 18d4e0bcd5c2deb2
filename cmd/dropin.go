package cmd

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/version"
	"github.com/bmx-switch/bmx/internal/argv"
)

// bmv2Names are the names under which bmx takes only bmv2's command line.
var bmv2Names = []string{"simple_switch", "psa_switch", "simple_switch_grpc"}

// jsonVersion is the newest version of bmv2's JSON format that bmx was read against.
const jsonVersion = "2.24"

// ignoredFlags are bmv2's flags that mean nothing here, each with what to do instead.
var ignoredFlags = []struct {
	name     string
	hasValue bool
	advice   string
}{
	{"nanolog", true, "there is no event log; use 'bmxctl trace'"},
	{"debugger", false, "there is no debugger; use 'bmxctl trace'"},
	{"debugger-addr", true, "there is no debugger; use 'bmxctl trace'"},
	{"max-port-count", true, "ports need no reserving"},
	{"max-l2-entries", true, "--max-l1-entries alone limits multicast nodes"},
	{"load-modules", true, "externs are written in Go; see docs/extending.md"},
}

// bmv2Flags are the flags that only a bmv2 command line needs.
func bmv2Flags() []cli.Flag {
	const category = "As in bmv2:"
	flags := []cli.Flag{
		toggle(category, "enable-swap", "let clients load another program, which --no-p4 implies"),
		toggle(category, "log-flush", "flush the log after each line, as is always done"),
		toggle(category, "json-version", "print the newest version of the JSON format that is supported"),
	}
	for _, f := range ignoredFlags {
		if f.hasValue {
			flags = append(flags, &cli.StringFlag{Name: f.name, Category: category, Usage: "ignored: " + f.advice})
		} else {
			flags = append(flags, toggle(category, f.name, "ignored: "+f.advice))
		}
	}
	return flags
}

// standIn runs the command line of the bmv2 binary with that name.
func (env *environment) standIn(name string, args []string) error {
	app := &cli.App{
		Name:                      name,
		HelpName:                  name,
		Usage:                     "bmx, with bmv2's command line",
		UsageText:                 name + " [flags] PROGRAM.json [-- more flags]",
		Version:                   version.String(),
		Flags:                     slices.Concat(runFlags(), bmv2Flags(), logFlags()),
		HideHelpCommand:           true,
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              onUsageError,
		Action: func(c *cli.Context) error {
			if c.Bool("json-version") {
				_, err := fmt.Fprintln(c.App.Writer, jsonVersion)
				return err
			}
			if err := env.openLog(c); err != nil {
				return err
			}
			return env.runSwitch(c, name)
		},
	}
	args, err := argv.NormalizeBmv2(app, args)
	if err == nil {
		err = app.Run(args)
	}
	if err != nil {
		return withStatus(exitFailure, err) // bmv2 has no other
	}
	return nil
}

func (env *environment) warnOfIgnoredFlags(c *cli.Context) {
	for _, f := range ignoredFlags {
		if c.IsSet(f.name) {
			env.log.Warn().Msgf("--%s is ignored: %s", f.name, f.advice)
		}
	}
}
