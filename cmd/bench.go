package cmd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/bench"
	"github.com/bmx-switch/bmx/cmd/internal/progress"
	"github.com/bmx-switch/bmx/cmd/internal/version"
	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
)

func benchCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "bench",
		Usage:     "measure a program in memory, on the wire, or against bmv2",
		ArgsUsage: "PROGRAM.json|PROGRAM.p4",
		Description: "Loops packets through one worker in memory. Each is copied into a frame, as a NIC would, and goes\n" +
			"through the whole pipeline. With no --pcap, packets are made that walk the parser and hit the entries.",
		Flags: slices.Concat(jobFlags("64"), measureFlags("measure each size for `TIME`"), []cli.Flag{
			&cli.BoolFlag{Name: "profile", DisableDefaultText: true, Usage: "show the cost of each lookup, action and extern, and its cause"},
		}),
		Subcommands: []*cli.Command{benchWireCommand(env), benchSuiteCommand(env), benchShowCommand(), benchCompareCommand()},
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, "PROGRAM.json"); err != nil {
				return err
			}
			job, err := readJob(c)
			if err != nil {
				return err
			}
			return env.measure(c, func(ctx context.Context, b *bench.Bench) (*bench.Report, error) {
				return b.InMemory(ctx, bench.Memory{Job: job, Duration: c.Duration("duration"), Profile: c.Bool("profile")})
			})
		},
	}
}

func benchSuiteCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:      "suite",
		Usage:     "run the built-in workloads against hand-written Go, and check the targets",
		ArgsUsage: "[PROGRAM.json...]",
		Description: "Each PROGRAM.json is one more row, with its entries and packets in PROGRAM.stf beside it.\n" +
			"The rows veth and hosts need root, and memif needs dpdk-testpmd.",
		Flags: append(measureFlags("measure each side of each row for `TIME`"),
			&cli.StringFlag{Name: "only", Usage: "run only these `ROWS`, such as router-1k,acl,sizes,hosts,memif"},
			&cli.StringFlag{Name: "earlier", TakesFile: true, Usage: "in the row hosts, also measure the bmx `BINARY` of another release"},
			&cli.BoolFlag{Name: "quick", DisableDefaultText: true, Usage: "the same as --duration 200ms"}),
		Action: func(c *cli.Context) error {
			s := bench.Suite{Only: commaList(c.String("only")), Programs: c.Args().Slice(), Duration: c.Duration("duration"), Earlier: c.String("earlier")}
			if c.Bool("quick") && !c.IsSet("duration") {
				s.Duration = 200 * time.Millisecond
			}
			return env.measure(c, func(ctx context.Context, b *bench.Bench) (*bench.Report, error) { return b.RunSuite(ctx, s) })
		},
	}
}

func commaList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })
}

func jobFlags(defaultSizes string) []cli.Flag {
	const category = "Entries and packets:"
	return []cli.Flag{
		&cli.StringFlag{Name: "commands", Category: category, TakesFile: true, Usage: "load the entries in `FILE` first"},
		keepGoingFlag(category),
		&cli.StringFlag{Name: "restore-state", Aliases: []string{"state"}, Category: category, TakesFile: true,
			Usage: "start from the state that a switch saved in `FILE`"},
		&cli.StringFlag{Name: "pcap", Category: category, TakesFile: true, Usage: "loop the packets of `FILE`"},
		&cli.StringFlag{Name: "stf", Category: category, TakesFile: true, Usage: "take commands and packets from the script `FILE`"},
		&cli.UintFlag{Name: "port", Category: category, Value: 1, Usage: "packets enter at `PORT`"},
		&cli.IntFlag{Name: "flows", Category: category, Value: 4096, Usage: "make `N` different packets of each size"},
		&cli.StringFlag{Name: "sizes", Aliases: []string{"size"}, Category: category, Value: defaultSizes,
			Usage: "make packets of each of these `BYTES`, with commas between"},
		&cli.Uint64Flag{Name: "seed", Category: category, Value: 1, Usage: "make other packets with another `N`"},
	}
}

func readJob(c *cli.Context) (bench.Job, error) {
	j := bench.Job{
		Program: c.Args().First(), Commands: c.String("commands"), Script: c.String("stf"), Capture: c.String("pcap"),
		State: c.String("restore-state"), Port: uint32(c.Uint("port")), Flows: c.Int("flows"), Seed: c.Uint64("seed"),
	}
	for _, word := range commaList(c.String("sizes")) {
		size, err := strconv.Atoi(word)
		if err != nil {
			return j, usageError(c, "--sizes: %q is not a number of bytes", word)
		}
		if !slices.Contains(j.Sizes, size) {
			j.Sizes = append(j.Sizes, size)
		}
	}
	switch {
	case c.Args().Present() && j.Program == "":
		return j, usageError(c, "the name of PROGRAM.json is empty")
	case uint(j.Port) != c.Uint("port"):
		return j, usageError(c, "--port %d does not fit in 32 bits", c.Uint("port"))
	case j.Flows < 1:
		return j, usageError(c, "--flows is %d, but must be at least 1", j.Flows)
	case j.Commands != "" && j.Script != "":
		return j, usageError(c, "--commands and --stf both give entries: use one")
	case j.State != "" && c.IsSet("against"):
		return j, usageError(c, "bmv2 cannot read a saved state: with --against, give the entries with --commands")
	case j.Capture != "" && (c.IsSet("flows") || c.IsSet("sizes")):
		return j, usageError(c, "--flows and --sizes are for packets that are made: leave them out with --pcap")
	}
	return j, nil
}

func measureFlags(duration string) []cli.Flag {
	return slices.Concat(behaviourFlags(1), reportFlags(), []cli.Flag{
		&cli.DurationFlag{Name: "duration", Value: time.Second, Usage: duration},
		&cli.StringFlag{Name: "against", TakesFile: true, Usage: "measure the simple_switch at `PATH` too; needs root"},
		&cli.StringFlag{Name: "against-cli", TakesFile: true, Usage: "load its entries with the simple_switch_CLI at `PATH`",
			DefaultText: "beside it, or on the PATH"},
		&cli.StringFlag{Name: "cpuprofile", TakesFile: true, Usage: "write a profile for go tool pprof to `FILE`"},
	})
}

// measure runs a measurement until it ends or is interrupted, and shows its report.
func (env *environment) measure(c *cli.Context, run func(context.Context, *bench.Bench) (*bench.Report, error)) error {
	b, err := env.newBench(c)
	if err != nil {
		return err
	}
	if err := checkReportFiles(c); err != nil {
		return err
	}
	if path := c.String("cpuprofile"); path != "" {
		file, err := os.Create(path)
		if err != nil {
			return usageError(c, "--cpuprofile: %w", err)
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	meter := progress.Start(c.App.ErrWriter)
	b.Progress = meter.Step
	report, err := run(ctx, b)
	meter.Stop()
	if _, ok := errors.AsType[bench.ProgramError](err); ok {
		return withStatus(exitUsage, err)
	} else if ctx.Err() != nil {
		return errors.New("interrupted; no report was written")
	} else if err != nil {
		return err
	}
	return showReport(c, report)
}

func (env *environment) newBench(c *cli.Context) (*bench.Bench, error) {
	how, err := env.readBehaviour(c)
	if err != nil {
		return nil, err
	}
	if d := c.Duration("duration"); d <= 0 || d > time.Hour {
		return nil, usageError(c, "--duration is %v, but must be above 0 and at most 1h", d)
	}
	b := &bench.Bench{Engine: env.engineConfig(how), Load: env.commandLoader(c), Restore: restoreForBench, Build: version.String(), Warn: env.warn}
	if path := c.String("against"); path != "" {
		b.Against = &bench.BMv2{Switch: path, CLI: c.String("against-cli")}
		for _, flag := range []string{"drop-port", "priority-queues"} {
			if c.IsSet(flag) {
				b.Against.Flags = append(b.Against.Flags, "--"+flag, fmt.Sprint(c.Value(flag)))
			}
		}
	} else if c.IsSet("against-cli") {
		return nil, usageError(c, "--against-cli needs --against")
	}
	return b, nil
}

// restoreForBench gives the switch no way to open ports, so the saved ones are left alone.
func restoreForBench(sw *engine.Switch, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("--restore-state: %w; check the path", err)
	}
	defer file.Close()
	api := ctl.New(sw, ctl.Config{})
	defer api.Close()
	if err := api.RestoreState(file); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// commandLoader closes the control plane again, so that nothing runs beside the measurement.
func (env *environment) commandLoader(c *cli.Context) func(*engine.Switch, string, []byte) error {
	log := zerolog.Nop()
	if c.IsSet("commands") || c.IsSet("stf") {
		log = env.log
	}
	return func(sw *engine.Switch, name string, commands []byte) error {
		api := ctl.New(sw, ctl.Config{})
		defer api.Close()
		file := env.commandFile(c, log)
		log = zerolog.Nop() // a benchmark may load its one file several times
		return file.run(api, name, bytes.NewReader(commands))
	}
}
