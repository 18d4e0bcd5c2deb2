package cmd

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/metrics"
)

func metricsFront() front {
	return front{
		flags: []cli.Flag{&cli.StringFlag{Name: "metrics", Category: controlCategory, DefaultText: "off",
			Usage: "serve Prometheus metrics on `[HOST:]PORT`; the host is 127.0.0.1 unless it is named"}},
		start: startMetrics,
	}
}

func startMetrics(c *cli.Context, r *running) (io.Closer, error) {
	if !c.IsSet("metrics") {
		return nil, nil
	}
	server, err := metrics.Listen(r.api, metrics.Config{Addr: c.String("metrics")})
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	r.log.Info().Stringer("address", server.Addr()).Msg("serving metrics")
	return server, nil
}
