// Package cmd is the bmx command line: flags and wiring, with one file for each subcommand.
// A program that calls Main is a whole bmx, with any architectures, externs and kinds of port that it adds.
package cmd

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/version"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/jit"
)

// Option adds something to the command line that Main runs.
type Option func(*environment)

// environment is what the subcommands share. They read and write through c.App.Reader,
// c.App.Writer and c.App.ErrWriter.
type environment struct {
	// log is ready once a subcommand's action runs.
	log        zerolog.Logger
	jsonErrors bool
	// What options added.
	architectures []engine.Architecture
	externs       []jit.Extern
	portKinds     map[string]portKind
}

// The exit statuses. An error has exitFailure unless it is made by withStatus.
const (
	exitFailure = 1 // the work was tried and failed
	exitUsage   = 2 // the command line is wrong, or the program does not load
)

// subcommands are in the order of the help.
func subcommands() []func(*environment) *cli.Command {
	return []func(*environment) *cli.Command{
		runCommand, checkCommand, replayCommand, testCommand, benchCommand, demoCommand, doctorCommand, manualCommand,
	}
}

// Main runs the command line of this process, and exits.
func Main(options ...Option) {
	env := &environment{log: zerolog.Nop(), portKinds: maps.Clone(portKinds)}
	for _, option := range options {
		option(env)
	}
	os.Exit(env.report(env.dispatch(os.Args)))
}

func (env *environment) dispatch(args []string) error {
	app := env.newApp()
	if last := len(args) - 1; args[last] == "--generate-bash-completion" {
		_, err := fmt.Println(strings.Join(argv.Complete(app, args[:last]), "\n"))
		return err
	}
	if name := filepath.Base(args[0]); slices.Contains(bmv2Names, name) {
		return env.standIn(name, args)
	}
	if !argv.Subcommand(app, args) {
		return env.standIn("simple_switch", args)
	}
	args, err := argv.Normalize(app, args)
	if err != nil {
		return withStatus(exitUsage, err)
	}
	return app.Run(args)
}

func (env *environment) newApp() *cli.App {
	app := &cli.App{
		Name:                      "bmx",
		Usage:                     "a P4 software switch",
		UsageText:                 "bmx COMMAND [flags] [arguments]\nbmx [simple_switch's flags] PROGRAM.json",
		Version:                   version.String(),
		Flags:                     logFlags(),
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              onUsageError,
	}
	for _, command := range subcommands() {
		app.Commands = append(app.Commands, env.prepare(command(env)))
	}
	return app
}

// prepare gives a command, and those under it, the log flags and one-line usage errors.
func (env *environment) prepare(command *cli.Command) *cli.Command {
	command.Flags = append(command.Flags, logFlags()...)
	command.OnUsageError = onUsageError
	command.HideHelpCommand = true
	if action := command.Action; action != nil {
		command.Action = func(c *cli.Context) error {
			if err := env.openLog(c); err != nil {
				return err
			}
			return action(c)
		}
	}
	for _, sub := range command.Subcommands {
		env.prepare(sub)
	}
	return command
}

// report prints an error as one line, and returns the exit status.
func (env *environment) report(err error) int {
	if err == nil {
		return 0
	}
	if message := err.Error(); message != "" && env.jsonErrors {
		new(zerolog.New(os.Stderr)).Error().Timestamp().Msg(message)
	} else if message != "" {
		fmt.Fprintln(os.Stderr, "bmx:", printable.String(message))
	}
	if coder, ok := errors.AsType[cli.ExitCoder](err); ok {
		return coder.ExitCode()
	}
	return exitFailure
}

// withStatus gives an error its exit status. With a nil error, nothing is printed.
func withStatus(status int, err error) error {
	if err == nil {
		return cli.Exit("", status)
	}
	return cli.Exit(err, status)
}

// usageError is a mistake on the command line of c's command.
func usageError(c *cli.Context, format string, args ...any) error {
	return withStatus(exitUsage, fmt.Errorf("%w; see '%s --help'", fmt.Errorf(format, args...), c.Command.HelpName))
}

func onUsageError(c *cli.Context, err error, _ bool) error { return usageError(c, "%w", err) }

// wantArgs checks that the command was given exactly the arguments named.
func wantArgs(c *cli.Context, names ...string) error {
	switch n := c.NArg(); {
	case n < len(names):
		return usageError(c, "%s is missing", names[n])
	case n > len(names):
		return usageError(c, "unexpected argument %q", c.Args().Get(len(names)))
	}
	return nil
}
