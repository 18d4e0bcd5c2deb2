package bmxctl

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"strconv"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

const defaultThriftPort = 9090

// switchFlags choose the switch.
func switchFlags() []cli.Flag {
	return []cli.Flag{
		&cli.Uint64Flag{Name: "device-id", Usage: "the switch with device `ID`", DefaultText: "the one that runs"},
		&cli.StringFlag{Name: "socket", Usage: "the switch that listens at `PATH`"},
		&cli.UintFlag{Name: "thrift-port", Usage: "the switch that serves Thrift on `PORT`", DefaultText: "any"},
		&cli.StringFlag{Name: "thrift-ip", Usage: "reach the switch through its Thrift port on `HOST`"},
	}
}

// connect finds the switch that the flags name. With a usual port, that is the Thrift port to
// look for when they name none.
func connect(c *cli.Context, usualPort int) (*ctlwire.Peer, error) {
	if c.Uint("thrift-port") > 65535 {
		return nil, usage("--thrift-port %d is no TCP port", c.Uint("thrift-port"))
	}
	wanted := ctlwire.Wanted{ThriftPort: int(c.Uint("thrift-port"))}
	if c.IsSet("device-id") {
		wanted.DeviceID = new(c.Uint64("device-id"))
	} else if wanted.ThriftPort == 0 {
		wanted.ThriftPort = usualPort
	}
	host := c.String("thrift-ip")
	switch {
	case c.IsSet("socket"):
		return dialSocket(c.String("socket"), wanted.DeviceID)
	case host != "" && host != "localhost" && host != "127.0.0.1":
		return dialThrift(host, wanted.ThriftPort)
	case host != "" && wanted == ctlwire.Wanted{}:
		wanted.ThriftPort = defaultThriftPort
	}
	peer, err := ctlwire.Find(wanted)
	if wanted.ThriftPort == 0 || wanted.DeviceID != nil || err == nil && peer.Namespace == ctlwire.Namespace() {
		return peer, err
	}
	// The port in this namespace may belong to a switch of another user's, which is then the one meant.
	near, nearErr := dialThrift("localhost", wanted.ThriftPort)
	switch {
	case nearErr == nil && err == nil:
		_ = peer.Close()
		return near, nil
	case nearErr == nil || errors.Is(err, ctlwire.ErrNoSwitch) && !errors.Is(nearErr, unix.ECONNREFUSED):
		return near, nearErr
	}
	return peer, err
}

func dialSocket(path string, deviceID *uint64) (*ctlwire.Peer, error) {
	peer, err := ctlwire.Dial("unix", path)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w; run bmxctl as the user who started the switch", err)
	case err != nil:
		return nil, fmt.Errorf("%w; check that the switch runs, and with this --socket", err)
	case deviceID != nil && *deviceID != peer.DeviceID:
		_ = peer.Close()
		return nil, fmt.Errorf("the switch at %s has device id %d, not %d; drop one of the flags", path, peer.DeviceID, *deviceID)
	}
	return peer, nil
}

func dialThrift(host string, port int) (*ctlwire.Peer, error) {
	if port == 0 {
		port = defaultThriftPort
	}
	return ctlwire.Dial("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
}
