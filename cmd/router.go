package cmd

import (
	"fmt"
	"io"
	"math"
	"os"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/cmd/internal/hostports"
	"github.com/bmx-switch/bmx/ctl/kernel"
	"github.com/bmx-switch/bmx/internal/argv"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/twin"
)

const routerCategory = "Linux as the control plane:"

func routerFlags() []cli.Flag {
	return []cli.Flag{
		&cli.UintFlag{Name: "host-ports", Category: routerCategory, DefaultText: "off",
			Usage: "give each port N a twin, port `BASE`+N, which is an interface of Linux's own stack"},
		&cli.StringSliceFlag{Name: "host-port-name", Category: routerCategory, DefaultText: "bmxD-N for device D",
			Usage: "name the twin of a port, as `N@NAME`"},
		&cli.UintFlag{Name: "host-rate", Category: routerCategory, Value: twin.DefaultRate,
			Usage: "let each twin bring Linux `PACKETS` a second of each class of traffic"},
		toggle(routerCategory, "follow-kernel", "keep the tables of examples/common/kernel.p4 equal to Linux's routes and neighbours"),
	}
}

// hostPortsConfig refuses what is wrong with the router's flags.
func hostPortsConfig(c *cli.Context) (config hostports.Config, err error) {
	names, err := argv.Interfaces(c.StringSlice("host-port-name"))
	if err != nil {
		return config, usageError(c, "--host-port-name: %w", err)
	}
	base, rate := c.Uint("host-ports"), c.Uint("host-rate")
	switch wanted := c.IsSet("host-ports"); {
	case wanted && (base < 1 || base > math.MaxInt32):
		return config, usageError(c, "--host-ports is %d, but must be above every port's number, such as 256", base)
	case wanted && (c.IsSet("use-files") || c.IsSet("packet-in")):
		return config, usageError(c, "--host-ports needs interfaces, and cannot be used with --use-files or --packet-in")
	case !wanted && len(names) > 0, !wanted && c.Bool("follow-kernel") && !c.Bool("take-over"):
		return config, usageError(c, "--follow-kernel and --host-port-name need host ports; add --host-ports 256")
	case rate < 1 || rate > 100_000_000:
		return config, usageError(c, "--host-rate is %d, but must be from 1 to 100000000", rate)
	}
	config = hostports.Config{
		Base: uint32(base), Names: map[uint32]string{}, DeviceID: c.Uint64("device-id"),
		DropPort: uint32(c.Uint("drop-port")), Rate: int(rate),
	}
	for _, name := range names {
		config.Names[name.Port] = name.Name
	}
	return config, nil
}

// startRouter comes before the switch's servers, so that whoever finds it ready finds its host ports too.
func (r *running) startRouter(c *cli.Context) error {
	config, err := hostPortsConfig(c)
	if err != nil {
		return err
	}
	config.Warn = r.warnings()
	keeper, err := hostports.Start(r.sw, r.api, config)
	if err != nil {
		return fmt.Errorf("--host-ports: %w", err)
	}
	r.closers = append(r.closers, keeper)
	follower, err := r.followKernel(c, config.Warn)
	if err != nil {
		return withStatus(exitUsage, fmt.Errorf("--follow-kernel: %w", err))
	}
	if follower != nil {
		r.closers = append(r.closers, follower)
	}
	return nil
}

// followKernel also follows if the predecessor did, since the tables that it left would grow wrong in
// silence. It tells a successor so by a descriptor of no other use.
func (r *running) followKernel(c *cli.Context, warn func(string)) (io.Closer, error) {
	const name = "follow-kernel"
	inherited, followed := handover.Inherited(name)
	if followed {
		_ = unix.Close(inherited)
	}
	if !c.Bool(name) && (c.IsSet(name) || !followed) {
		return nil, nil
	}
	mark, err := os.Open(os.DevNull)
	if err != nil {
		return nil, err
	}
	r.closers = append(r.closers, mark, closerFunc(handover.Share(name, int(mark.Fd()))))
	return kernel.Follow(r.api, kernel.Config{Warn: warn})
}
