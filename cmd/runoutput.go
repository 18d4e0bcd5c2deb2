package cmd

import (
	"io"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/logging"
)

// guardOutput keeps a switch going, and able to stop, when nobody reads its standard output or error.
// The caller calls drain before it exits.
func (env *environment) guardOutput(c *cli.Context) (drain func(), err error) {
	stdout, stderr := newAsyncWriter(c, c.App.Writer), newAsyncWriter(c, c.App.ErrWriter)
	c.App.Writer, c.App.ErrWriter = stdout, stderr
	return func() {
		stderr.Drain()
		stdout.Drain()
	}, env.openLog(c)
}

// newAsyncWriter returns a writer that says in the log's own format how many lines it has lost.
func newAsyncWriter(c *cli.Context, w io.Writer) *logging.AsyncWriter {
	async := logging.NewAsyncWriter(w)
	format := c.String("log-format")
	async.Resumed = func(w io.Writer, what string) {
		log, _ := logging.New(w, format, "warn") // openLog has checked the format
		log.Warn().Msg(what)
	}
	return async
}
