package cmd

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/stf"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/printable"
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
		Description: "NAME.stf and NAME.ANYTHING.stf run on the NAME.json beside them. A folder stands for the cases under it.\n" +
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
	b, err := readBehaviour(c)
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
	for _, one := range cases {
		result, err := env.runCase(c, b, one)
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

func (env *environment) runCase(c *cli.Context, b behaviour, one stf.Case) (stf.Result, error) {
	script, err := textfile.ReadFile(one.Script, maxCaseSize)
	if err != nil {
		return stf.Result{}, err
	}
	path, err := one.FindProgram()
	if err != nil {
		return stf.Result{}, err
	}
	p, err := env.readProgram(path)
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
