package cmd

import (
	"fmt"
	"io"

	"github.com/rs/zerolog"
	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/cmd/internal/progress"
	"github.com/bmx-switch/bmx/ctl"
)

func keepGoingFlag(category string) cli.Flag {
	return toggle(category, "keep-going", "skip the lines of --commands that are refused, as simple_switch_CLI does")
}

// commandFile runs what --commands names.
type commandFile struct {
	keepGoing bool
	log       zerolog.Logger // for progress, and for the lines that are skipped
	report    func(error)    // for the lines that keep the switch from starting
}

func (env *environment) commandFile(c *cli.Context, log zerolog.Logger) commandFile {
	return commandFile{keepGoing: c.Bool("keep-going"), log: log, report: func(err error) { env.report(err) }}
}

// run runs every line, so that one attempt shows all that is wrong with a file.
func (f commandFile) run(api *ctl.Switch, name string, text io.Reader) error {
	var last error // held back, since the error that is returned is the last line of the report
	refused := 0
	reader := progress.NewReader(text, func(status string) { f.log.Info().Msgf("%s: %s", name, status) })
	err := api.RunScriptFunc(name, reader, nil, func(refusal error) ctl.AfterRefusal {
		refused++
		if f.keepGoing {
			f.log.Warn().Msg(refusal.Error())
			return ctl.KeepGoing
		}
		f.report(last)
		last = refusal
		return ctl.CheckRest
	})
	if err != nil {
		f.report(last)
		return err
	}
	reader.Finish()
	switch {
	case refused == 0:
	case f.keepGoing:
		f.log.Warn().Int("lines", refused).Msgf("%s: the lines that were refused are skipped", name)
	case refused == 1:
		return fmt.Errorf("%w; correct the line, or skip it with --keep-going", last)
	default:
		f.report(last)
		return fmt.Errorf("%s: %d lines were refused; correct them, or skip them with --keep-going", name, refused)
	}
	return nil
}
