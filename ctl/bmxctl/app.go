// Package bmxctl is the command line of bmxctl. The switch interprets the commands. This side reads
// them, does what touches the user's own files and terminal, and prints the replies.
package bmxctl

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/internal/printable"
)

// The exit statuses.
const (
	exitFailure = 1 // a command was refused, or no switch answered
	exitUsage   = 2
)

// errReported ends the run with exitFailure, and has been printed already.
var errReported = errors.New("a command was refused")

type usageError struct{ error }

func usage(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Main runs a command line, and returns its exit status. version is what --version prints.
func Main(args []string, version string) int {
	app := newApp()
	if name := strings.TrimSuffix(filepath.Base(args[0]), ".py"); slices.Contains(bmv2Names, name) {
		app = bmv2App(name)
	} else if args[len(args)-1] == completionFlag {
		completeShell(args[1 : len(args)-1])
		return 0
	} else {
		args = withProgramFlag(args)
	}
	app.Version = version
	args, err := argv.Normalize(app, protectOperands(args))
	if err != nil {
		err = usageError{err}
	} else {
		err = app.Run(args)
	}
	if err == nil {
		return 0
	}
	if !errors.Is(err, errReported) {
		for line := range strings.Lines(app.Name + ": " + err.Error()) {
			fmt.Fprintln(os.Stderr, printable.String(strings.TrimSuffix(line, "\n")))
		}
	}
	if _, ok := errors.AsType[usageError](err); ok {
		return exitUsage
	}
	return exitFailure
}

// protectOperands keeps a command's words, such as -1, from being taken for flags.
func protectOperands(args []string) []string {
	args = slices.Clone(args)
	for i, word := range args {
		if len(word) > 1 && word[0] == '-' && (word[1] == '>' || word[1] >= '0' && word[1] <= '9') &&
			i > 1 && !strings.HasPrefix(args[i-1], "--") && args[i-1] != "-c" && args[i-1] != "-s" {
			args[i] = " " + word
		}
	}
	return args
}

// withProgramFlag tells simple_switch_CLI's `--json PROGRAM.json` from our own --json.
func withProgramFlag(args []string) []string {
	args = slices.Clone(args)
	for i, word := range args {
		if word == "--json" && i+1 < len(args) && strings.HasSuffix(args[i+1], ".json") &&
			!slices.ContainsFunc(args[:i], ctlwire.TakesFile) {
			args[i] = "--program"
		} else if file, ok := strings.CutPrefix(word, "--json="); ok && strings.HasSuffix(file, ".json") {
			args[i] = "--program=" + file
		}
	}
	return args
}

const description = `With a command, bmxctl runs it. Without one, it runs the script on its standard input, or
shows a prompt if that is a terminal. The commands are those of bmv2's simple_switch_CLI and a
few more, such as ports, queues and drops; 'bmxctl help' lists them. A shell needs => and &&&
quoted:

    bmxctl 'table_add routes via 10.0.1.0/24 => 1'
    bmxctl < entries.txt

The exit status is 1 if a command was refused or no switch answered, and 2 for a wrong flag.`

// Manual returns bmxctl's man page.
func Manual() (string, error) { return newApp().ToManWithSection(1) }

// newApp returns bmxctl's flags and subcommands.
func newApp() *cli.App {
	app := &cli.App{
		Name:        "bmxctl",
		Usage:       "control a running bmx",
		UsageText:   "bmxctl [FLAG...] [COMMAND [ARGUMENT...]]",
		Description: description,
		Flags: append(switchFlags(), jsonFlag(),
			&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "print no replies, only refusals"},
			&cli.BoolFlag{Name: "progress", Usage: "show a long load's progress even if standard error is no terminal"},
			&cli.StringFlag{Name: "program", Hidden: true},
			&cli.StringFlag{Name: "pre", Hidden: true},
		),
		Action: runCommands,
		Commands: []*cli.Command{
			{
				Name: ctlwire.Apply, Usage: "make the tables that a file of commands names equal to the file", Action: runFileCommand,
				ArgsUsage: "FILE",
				Flags: append(switchFlags(), jsonFlag(),
					&cli.BoolFlag{Name: "dry-run", Usage: "print the difference, and change nothing"}),
			},
			{
				Name: "wait", Usage: "return once a switch that is starting forwards packets", Action: runWait,
				Flags: append(switchFlags(), jsonFlag(),
					&cli.DurationFlag{Name: "timeout", Value: 30 * time.Second, Usage: "give up after `TIME`"}),
			},
			{
				Name: ctlwire.Reload, Usage: "change to another program, and keep the state", Action: runFileCommand,
				ArgsUsage: "PROGRAM.json",
				Flags: append(switchFlags(), jsonFlag(), allowLossFlag(),
					&cli.BoolFlag{Name: "dry-run", Usage: "say what would be kept and lost, and change nothing"}),
			},
			{
				Name: ctlwire.RestoreState, Usage: "replace the state by one that was saved", Action: runFileCommand,
				ArgsUsage: "FILE", Flags: append(switchFlags(), jsonFlag(), allowLossFlag()),
			},
			{
				Name: "top", Usage: "show live rates of ports, queues and drops", Action: runTop,
				Flags: append(switchFlags(), jsonFlag(),
					&cli.DurationFlag{Name: "interval", Value: time.Second, Usage: "`TIME` between updates"},
					&cli.UintFlag{Name: "count", Aliases: []string{"c", "n"}, Usage: "stop after `N` updates"}),
			},
			{
				Name: "trace", Usage: "show what the program does with the next packets that match", Action: runTrace,
				ArgsUsage: "[port=N] [FIELD=VALUE | FIELD=VALUE/LENGTH | FIELD=VALUE&&&MASK]... " +
					"[dropped[=REASON]] [sent[=PORT]] [hit=TABLE] [miss=TABLE]",
				Flags: append(switchFlags(), jsonFlag(),
					&cli.UintFlag{Name: "port", Aliases: []string{"p"}, Usage: "only packets that enter by port `N`"},
					&cli.UintFlag{Name: "count", Aliases: []string{"c", "n"}, Value: 10, Usage: "stop after `N` packets; 0 for no end"}),
			},
			{
				Name: "capture", Usage: "write what ports receive and send as pcap, or as pcapng for several", Action: runCapture,
				ArgsUsage: "PORT[,PORT...]|all [FILE]",
				Flags: append(switchFlags(),
					&cli.StringFlag{Name: "write", Aliases: []string{"w", "o"}, Usage: "write to `FILE`, and not to standard output"},
					&cli.StringFlag{Name: "direction", Value: "both", Usage: "in, out or both"},
					&cli.UintFlag{Name: "snaplen", Aliases: []string{"s"}, Usage: "keep only the first `BYTES` of each packet"},
					&cli.UintFlag{Name: "count", Aliases: []string{"c", "n"}, Usage: "stop after `N` packets"}),
			},
		},
	}
	return finish(app)
}

func finish(app *cli.App) *cli.App {
	onUsageError := func(_ *cli.Context, err error, _ bool) error { return usage("%w; see '%s --help'", err, app.Name) }
	app.HideHelpCommand, app.OnUsageError = true, onUsageError
	app.ExitErrHandler = func(*cli.Context, error) {}
	for _, command := range app.Commands {
		command.HideHelpCommand, command.OnUsageError = true, onUsageError
	}
	return app
}

func allowLossFlag() cli.Flag {
	return &cli.BoolFlag{Name: "allow-loss", Usage: "leave behind the state that does not fit the program, and do not refuse"}
}

func jsonFlag() cli.Flag {
	return &cli.BoolFlag{Name: "json", Usage: "print each reply as one line of JSON"}
}

// printHelp answers `bmxctl help`, which needs no switch. It reports whether it knew the answer.
func printHelp(app *cli.App, topics []string) bool {
	if len(topics) == 1 && app.Command(topics[0]) != nil {
		return app.Run([]string{app.Name, topics[0], "--help"}) == nil
	}
	for _, c := range ctl.Commands() {
		if len(topics) == 1 && c.Name == topics[0] {
			fmt.Printf("%s\n    %s\n", c.Usage, c.Summary)
			return true
		} else if len(topics) == 0 {
			fmt.Printf("%-39s %s\n", c.Name, c.Summary)
		}
	}
	if len(topics) == 0 {
		fmt.Println("\n`bmxctl help COMMAND` shows a command's arguments; `bmxctl --help` the flags, wait, top, trace and capture.")
	}
	return len(topics) == 0
}
