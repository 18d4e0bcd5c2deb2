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

// logBackend says which back end is used. A command whose output is its result says so only at the
// level debug, unless the back end was chosen or is the slow one.
func (env *environment) logBackend(c *cli.Context, how compiler) {
	level := zerolog.DebugLevel
	if c.Command.Name == "run" || c.IsSet("backend") || how.backend != jit.Native {
		level = zerolog.InfoLevel
	}
	env.log.WithLevel(level).Str("backend", string(how.backend)).Str("reason", how.why).Msg("back end chosen")
}
