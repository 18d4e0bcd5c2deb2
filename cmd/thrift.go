package cmd

import (
	"fmt"
	"io"
	"net"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/notify"
	"github.com/bmx-switch/bmx/ctl/thrift"
)

const defaultThriftPort = 9090

func thriftFront() front {
	return front{
		flags: []cli.Flag{
			&cli.UintFlag{Name: "thrift-port", Category: controlCategory, DefaultText: "off for 'bmx run', else 9090",
				Usage: "serve bmv2's Thrift services on `PORT`"},
			&cli.StringFlag{Name: "thrift-addr", Category: controlCategory, DefaultText: "127.0.0.1",
				Usage: "serve them on `HOST[:PORT]`, with no authentication; 0.0.0.0 is every address"},
		},
		start: startThrift,
	}
}

// thriftEndpoint returns where the flags put the Thrift server, if anywhere.
func thriftEndpoint(c *cli.Context, r *running) (host, port string, on bool) {
	host, port = c.String("thrift-addr"), strconv.Itoa(defaultThriftPort)
	if h, p, err := net.SplitHostPort(host); err == nil {
		host, port = h, p
	}
	if c.IsSet("thrift-port") {
		port = fmt.Sprint(c.Uint("thrift-port"))
	}
	return host, port, r.standsFor != "" || c.IsSet("thrift-port") || c.IsSet("thrift-addr")
}

// thriftPort is what switch_info reports.
func thriftPort(c *cli.Context, r *running) (number int) {
	if _, port, on := thriftEndpoint(c, r); on {
		number, _ = strconv.Atoi(port) // startThrift refuses a bad one
	}
	return number
}

func startThrift(c *cli.Context, r *running) (io.Closer, error) {
	host, port, on := thriftEndpoint(c, r)
	if !on {
		return nil, nil
	}
	server, err := thrift.Listen(r.api, thrift.Config{Addr: net.JoinHostPort(host, port), Log: r.warnings()})
	if err != nil {
		// simple_switch_grpc is often built without Thrift, so its users may run several with no port.
		if r.standsFor == "simple_switch_grpc" && !c.IsSet("thrift-port") && !c.IsSet("thrift-addr") {
			r.log.Warn().Msg(err.Error())
			return nil, nil
		}
		return nil, fmt.Errorf("%w; choose another with --thrift-port or --thrift-addr", err)
	}
	r.log.Info().Stringer("address", server.Addr()).Msg("serving Thrift")
	return server, nil
}

func notificationsFront() front {
	return front{
		flags: []cli.Flag{&cli.StringFlag{Name: "notifications-addr", Category: controlCategory,
			DefaultText: "with Thrift, ipc:///tmp/bmv2-DEVICE-notifications.ipc",
			Usage:       "publish digests, ageing, port status and swaps at the nanomsg `ADDRESS`"}},
		start: startNotifications,
	}
}

func notificationsAddress(c *cli.Context, r *running) string {
	if _, _, on := thriftEndpoint(c, r); on && !c.IsSet("notifications-addr") {
		return fmt.Sprintf("ipc:///tmp/bmv2-%d-notifications.ipc", r.deviceID)
	}
	return c.String("notifications-addr")
}

func startNotifications(c *cli.Context, r *running) (io.Closer, error) {
	address := notificationsAddress(c, r)
	if address == "" {
		return nil, nil
	}
	publisher, err := notify.Listen(r.api, address)
	if err != nil && c.IsSet("notifications-addr") {
		return nil, fmt.Errorf("--notifications-addr: %w", err)
	}
	if err != nil {
		r.log.Warn().Msgf("there will be no notifications: %v; give this switch its own --device-id or --notifications-addr", err)
		return nil, nil
	}
	r.log.Info().Str("address", address).Msg("publishing notifications")
	r.onClose(func() { r.warnOfLoss(publisher.Lost(), "notifications were lost to slow subscribers") })
	return publisher, nil
}
