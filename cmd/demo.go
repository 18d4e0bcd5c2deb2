package cmd

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/demo"
)

func demoCommand(env *environment) *cli.Command {
	return &cli.Command{
		Name:  "demo",
		Usage: "run a router between two hosts in network namespaces, and measure it (needs root)",
		Description: "Sends a ping, a TCP transfer and a flood of small packets through the example router.\n" +
			"It touches none of this machine's interfaces, and leaves nothing behind.",
		Flags: []cli.Flag{
			&cli.DurationFlag{Name: "duration", Value: 2 * time.Second, Usage: "send small packets for `TIME` in each mode"},
		},
		Action: func(c *cli.Context) error {
			if err := wantArgs(c); err != nil {
				return err
			}
			if c.Duration("duration") <= 0 {
				return usageError(c, "--duration must be above zero, such as 3s")
			}
			ctx, release := untilSignal(c.Context)
			defer release()
			return demo.Run(ctx, c.App.Writer, env.engineConfig(behaviour{}), c.Duration("duration"))
		},
	}
}
