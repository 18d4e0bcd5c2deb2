package bmxctl

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

func count(c *cli.Context, flag string) int { return int(min(c.Uint(flag), math.MaxInt32)) }

func runTrace(c *cli.Context) error {
	request := ctlwire.Trace{Filter: c.Args().Slice(), Count: count(c, "count")}
	if c.IsSet("port") {
		request.Filter = append(request.Filter, fmt.Sprint("port=", c.Uint("port")))
	}
	if c.Bool("json") {
		request.Format = ctlwire.JSON
	}
	return watch(c, ctlwire.KindTrace, request, io.Discard)
}

func runCapture(c *cli.Context) error {
	if c.NArg() == 0 || c.NArg() > 2 || c.NArg() == 2 && c.IsSet("write") {
		return usage("write `bmxctl capture PORT [FILE]`")
	}
	direction := c.String("direction")
	request := ctlwire.Capture{
		Port: c.Args().First(), Count: count(c, "count"), Snaplen: count(c, "snaplen"),
		In: direction == "in" || direction == "both", Out: direction == "out" || direction == "both",
	}
	if !request.In && !request.Out {
		return usage("--direction %q is none of in, out and both", direction)
	}
	if path := cmp.Or(c.String("write"), c.Args().Get(1), "-"); path != "-" {
		file := &lateFile{path: path}
		err := watch(c, ctlwire.KindCapture, request, file)
		return errors.Join(err, file.close())
	}
	if isTerminal(os.Stdout) {
		return usage("pcap is not for a terminal; name a file, or pipe it: bmxctl capture %s | tcpdump -nr -", request.Port)
	}
	return watch(c, ctlwire.KindCapture, request, os.Stdout)
}

// watch runs a request until it ends by itself. On a signal it still waits for what the switch holds.
func watch(c *cli.Context, kind ctlwire.Kind, request any, data io.Writer) error {
	peer, err := connect(c, 0)
	if err != nil {
		return err
	}
	defer peer.Close()
	ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := peer.WriteJSON(kind, request); err != nil {
		return lost(err)
	}
	context.AfterFunc(ctx, func() {
		stop() // a second signal ends the process
		_ = peer.CloseWrite()
	})
	return answer{output: os.Stdout, data: data}.read(peer)
}

// lateFile is made by its first write, so that a refused capture leaves an earlier one alone.
type lateFile struct {
	path string
	file *os.File
}

func (f *lateFile) Write(p []byte) (n int, err error) {
	if f.file == nil {
		if f.file, err = os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return 0, err
		}
	}
	return f.file.Write(p)
}

func (f *lateFile) close() error {
	if f.file == nil {
		return nil
	}
	return f.file.Close()
}
