package cmd

import (
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/jit"
)

func backendFlags() []cli.Flag {
	const category = "Compiler:"
	return []cli.Flag{
		&cli.StringFlag{Name: "backend", Category: category, DefaultText: "native where it can run",
			Usage: "compile to `KIND`: native, which is machine code, or closures, which are portable"},
		&cli.BoolFlag{Name: "perf-map", Category: category, DisableDefaultText: true,
			Usage: "write /tmp/perf-PID.map, so that perf can name the machine code"},
	}
}

// compiler is what the flags of backendFlags say.
type compiler struct {
	backend jit.Backend
	why     string
	perfMap io.Writer // or nil
}

func readCompiler(c *cli.Context) (how compiler, err error) {
	how.backend, how.why, err = jit.Backend(c.String("backend")).Resolve()
	switch {
	case err != nil:
		return how, usageError(c, "--backend: %v", err)
	case !c.Bool("perf-map"):
		return how, nil
	case how.backend != jit.Native:
		return how, usageError(c, "--perf-map names machine code, and the back end is %s: %s", how.backend, how.why)
	}
	// perf looks nowhere else. Anyone may write to /tmp, so whatever has the name already is not opened.
	path := fmt.Sprintf("/tmp/perf-%d.map", os.Getpid())
	_ = syscall.Unlink(path) // if it is left, the next step says so
	how.perfMap, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o644)
	if err != nil {
		return how, fmt.Errorf("--perf-map: %w", err)
	}
	return how, nil
}

// logBackend says which back end is used, and why.
func logBackend(log zerolog.Logger, level zerolog.Level, c *cli.Context) {
	used, why, _ := jit.Backend(c.String("backend")).Resolve() // readCompiler has refused a bad one
	log.WithLevel(level).Str("backend", string(used)).Str("reason", why).Msg("back end chosen")
}

// logLevel is for a command whose output is its result, which leaves the usual back end unsaid.
func (how compiler) logLevel(c *cli.Context) zerolog.Level {
	if c.IsSet("backend") || how.backend != jit.Native {
		return zerolog.InfoLevel
	}
	return zerolog.DebugLevel
}
