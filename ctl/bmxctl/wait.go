package bmxctl

import (
	"errors"
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

// runWait returns once the switch answers. It opens its socket when it has its ports, program and entries.
func runWait(c *cli.Context) error {
	timeout := c.Duration("timeout")
	for deadline := time.Now().Add(timeout); ; time.Sleep(20 * time.Millisecond) {
		peer, err := connect(c, 0)
		_, misused := errors.AsType[usageError](err)
		switch {
		case err == nil && c.Bool("json"):
			return errors.Join(peer.Close(), printJSON(ctlwire.Reply[any]{Line: 1, Command: "wait", OK: true}))
		case err == nil:
			return peer.Close()
		case misused:
			return err
		case time.Now().After(deadline):
			return fmt.Errorf("after %v: %w", timeout, err)
		}
	}
}
