package cmd

import (
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/logging"
)

const logCategory = "Logging:"

// logFlags are the flags that every subcommand has.
func logFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "log-format", Category: logCategory, Value: "plain", EnvVars: []string{"BMX_LOG_FORMAT"},
			Usage: "write the log as `FORMAT`: plain or json"},
		&cli.StringFlag{Name: "log-level", Aliases: []string{"L"}, Category: logCategory, Value: "info",
			Usage: "log from `LEVEL` up: trace, debug, info, warn, error or off"},
	}
}

func (env *environment) openLog(c *cli.Context) (err error) {
	if env.log, err = logging.New(c.App.ErrWriter, c.String("log-format"), c.String("log-level")); err != nil {
		return usageError(c, "%w", err)
	}
	env.jsonErrors = c.String("log-format") == "json"
	return nil
}
