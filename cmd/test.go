package cmd

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

const (
	maxCaseSize   = 256 << 20
	failuresShown = 20 // for each case
)

func testCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "test",
		Usage:     "run STF test cases in memory",
		ArgsUsage: "CASE.stf...",
		Description: "NAME.stf and NAME.ANYTHING.stf run on the NAME.json beside them, or else on NAME.p4.\n" +
			"A folder stands for the cases under it, and a program alone for the cases beside it.\n" +
			"The exit status is 1 if a case fails, and 2 if one cannot be run.",
		Flags: append([]cli.Flag{
			&cli.StringFlag{Name: "program", Usage: "run every case on `PROGRAM.json`"},
			batchFlag(),
			&cli.BoolFlag{Name: "named-ports-only", DisableDefaultText: true,
				Usage: "as p4c's runner: ignore packets that leave by a port which the case never names"},
		}, behaviourFlags(scriptQueues)...),
		Action: env.test,
	}
}

func (env *environment) test(c *cli.Context) error {
	b, err := env.readBehaviour(c)
	if err != nil {
		return err
	}
	cases, err := stf.FindCases(c.Args().Slice(), c.String("program"))
	if err != nil {
		return usageError(c, "%w", err)
	}
	say := func(format string, args ...any) {
		fmt.Fprintln(c.App.Writer, printable.String(fmt.Sprintf(format, args...)))
	}
	passed, status := 0, 0
	read := env.programReader(c.Context)
	for _, one := range cases {
		result, err := env.runCase(c, b, one, read)
		switch {
		case err != nil:
			status = exitUsage
			say("FAIL %s", one.Script)
			env.report(err)
		case len(result.Failures) > 0:
			status = max(status, exitFailure)
			say("FAIL %s", one.Script)
			for _, line := range result.Describe(one.Script, failuresShown) {
				say("%s", line)
			}
		default:
			passed++
			say("PASS %s (packets: %d in, %d expected)", one.Script, result.Sent, result.Expected)
		}
	}
	say("%d passed, %d failed", passed, len(cases)-passed)
	if status != 0 {
		return withStatus(status, nil)
	}
	return nil
}

// programReader returns a readProgram that compiles a source once for a run of cases that share it.
func (env *environment) programReader(ctx context.Context) func(path string) (*program.Model, error) {
	var lastPath string
	var last *program.Model
	var err error
	return func(path string) (*program.Model, error) {
		if path != lastPath {
			lastPath = path
			last, err = env.readProgram(ctx, path)
		}
		return last, err
	}
}

func (env *environment) runCase(c *cli.Context, b behaviour, one stf.Case, read func(string) (*program.Model, error)) (stf.Result, error) {
	script, err := textfile.ReadFile(one.Script, maxCaseSize)
	if err != nil {
		return stf.Result{}, err
	}
	path, err := one.FindProgram()
	if err != nil {
		return stf.Result{}, err
	}
	p, err := read(path)
	if err != nil {
		return stf.Result{}, err
	}
	result, err := stf.Test{
		Open:           func() (*engine.Switch, error) { return env.switchInMemory(b, p, path) },
		Batch:          c.Int("batch"),
		NamedPortsOnly: c.Bool("named-ports-only"),
	}.Run(script)
	if err != nil {
		return result, fmt.Errorf("%s: %w", one.Script, err)
	}
	return result, nil
}
