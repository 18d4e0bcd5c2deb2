package cmd

import (
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
)

// scriptQueues is the number of priority queues that a port has under a script.
const scriptQueues = 8

func replayCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "replay",
		Usage:     "run a script of packets and commands in memory, and print the results",
		ArgsUsage: "PROGRAM.json SCRIPT|-",
		Description: "A script is p4c's STF plus the commands of simple_switch_CLI. Each statement is printed with its\n" +
			"results, in the form that 'bmx test' checks. The exit status is 1 if a statement was refused.",
		Flags: append([]cli.Flag{
			batchFlag(),
			&cli.BoolFlag{Name: "trace", DisableDefaultText: true, Usage: "also print each packet's way through the program"},
		}, behaviourFlags(scriptQueues)...),
		Action: env.replay,
	}
}

func batchFlag() cli.Flag {
	return &cli.IntFlag{Name: "batch", Value: 1, Usage: "let up to `N` consecutive packets enter together",
		Action: func(c *cli.Context, n int) error {
			if n < 1 {
				return usageError(c, "--batch is %d, but must be at least 1", n)
			}
			return nil
		}}
}

// switchInMemory returns a switch that has no ports and runs packets as they are injected.
func (env *environment) switchInMemory(b behaviour, p *program.Model, path string) (*engine.Switch, error) {
	config := env.engineConfig(b)
	config.Mode = engine.Synchronous
	config.Log = func(message []byte) { env.log.Info().Msg(string(message)) }
	sw, err := engine.New(config)
	if err != nil {
		return nil, err
	}
	if err := install(sw, p, path); err != nil {
		_ = sw.Close() // it has had no packet
		return nil, err
	}
	return sw, nil
}

// openInMemory is switchInMemory for the program that is the command's first argument.
func (env *environment) openInMemory(c *cli.Context) (*engine.Switch, error) {
	b, err := env.readBehaviour(c)
	if err != nil {
		return nil, err
	}
	p, err := env.readProgram(c.Context, c.Args().First())
	if err != nil {
		return nil, err
	}
	return env.switchInMemory(b, p, c.Args().First())
}

func (env *environment) replay(c *cli.Context) error {
	if err := wantArgs(c, "PROGRAM.json", "SCRIPT (or - for standard input)"); err != nil {
		return err
	}
	sw, err := env.openInMemory(c)
	if err != nil {
		return err
	}
	refused, err := replayScript(c, sw)
	if err = errors.Join(err, sw.Close()); err == nil && refused {
		return withStatus(exitFailure, nil)
	}
	return err
}

func replayScript(c *cli.Context, sw *engine.Switch) (refused bool, err error) {
	name, script := "standard input", c.App.Reader
	if path := c.Args().Get(1); path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return false, withStatus(exitUsage, fmt.Errorf("%w; give a script, or - for standard input", err))
		}
		defer file.Close()
		name, script = path, file
	}
	replay := stf.Replay{Batch: c.Int("batch"), Trace: c.Bool("trace"), Out: c.App.Writer}
	replay.Refused = func(line int, err error) {
		refused = true
		fmt.Fprintln(c.App.ErrWriter, printable.String(fmt.Sprintf("bmx: %s:%d: %v", name, line, err)))
	}
	if err := replay.Run(sw, script); err != nil {
		return refused, fmt.Errorf("%s: %w", name, err)
	}
	return refused, nil
}
