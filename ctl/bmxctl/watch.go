package bmxctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/signal"
	"strconv"
	"strings"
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
	ports, path := captureOperands(c)
	if len(ports) == 0 {
		return usage("write `bmxctl capture PORT[,PORT...] [FILE]`, or `all` for the ports")
	}
	direction := c.String("direction")
	request := ctlwire.Capture{
		Port: strings.Join(ports, ","), Count: count(c, "count"), Snaplen: count(c, "snaplen"),
		In: direction == "in" || direction == "both", Out: direction == "out" || direction == "both",
	}
	if !request.In && !request.Out {
		return usage("--direction %q is none of in, out and both", direction)
	}
	if path != "-" {
		file := &lateFile{path: path}
		err := watch(c, ctlwire.KindCapture, request, file)
		return errors.Join(err, file.close())
	}
	if isTerminal(os.Stdout) {
		return usage("pcap is not for a terminal; name a file, or pipe it: bmxctl capture %s | tcpdump -nr -", request.Port)
	}
	return watch(c, ctlwire.KindCapture, request, os.Stdout)
}

// captureOperands takes the last of several operands for the file, unless --write names one or it is a number.
func captureOperands(c *cli.Context) (ports []string, path string) {
	ports = c.Args().Slice()
	if c.String("write") != "" {
		return ports, c.String("write")
	}
	if len(ports) < 2 {
		return ports, "-"
	}
	last := ports[len(ports)-1]
	if _, err := strconv.ParseUint(last, 10, 32); err == nil {
		return ports, "-"
	}
	return ports[:len(ports)-1], last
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
