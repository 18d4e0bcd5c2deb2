package command

import (
	"errors"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/savedstate"
)

// errDryRun stops a reload once its report is known.
var errDryRun = errors.New("it is a dry run")

func reload(s *Session, args []string) error {
	path, flags := ctlwire.FileArguments(args, ctlwire.DryRun, ctlwire.AllowLoss)
	if err := checkPath(path); err != nil {
		return err
	}
	if err := s.device.MaySwap(); err != nil {
		return err
	}
	text, err := s.Files.Read(path)
	if err != nil {
		return refuse("Not a valid filename", "%w", err)
	}
	options := savedstate.AllowingLoss(flags[ctlwire.AllowLoss])
	if flags[ctlwire.DryRun] {
		options.Accept = func(savedstate.Report) error { return errDryRun }
	}
	var report savedstate.Report
	err = s.edit.Suspend(func() error {
		next, err := s.device.Prepare(text)
		if err != nil {
			return refuse("Not a valid JSON file", "%s: %w", path, err)
		}
		if report, err = savedstate.Reload(s.device, next, options); err != nil {
			next.Discard()
		}
		return err
	})
	if err != nil && !errors.Is(err, errDryRun) {
		return err
	}
	s.printReport(report, flags[ctlwire.DryRun])
	return nil
}

func restoreState(s *Session, args []string) error {
	path, flags := ctlwire.FileArguments(args, ctlwire.AllowLoss)
	if err := checkPath(path); err != nil {
		return err
	}
	file, err := s.Files.Open(path)
	if err != nil {
		return refuse("Not a valid filename", "%w", err)
	}
	defer file.Close()
	options := savedstate.AllowingLoss(flags[ctlwire.AllowLoss])
	options.Client = s.Client
	var report savedstate.Report
	err = s.edit.Suspend(func() error {
		saved, err := savedstate.Open(file)
		if err == nil {
			report, err = saved.Restore(s.device, options)
		}
		return err
	})
	if err != nil {
		return refuse(err.Error(), "%s: %w", path, err)
	}
	s.printReport(report, false)
	return nil
}

// checkPath keeps a mistyped --dry-run from being taken for a part of a file's name.
func checkPath(path string) error {
	for word := range strings.FieldsSeq(path) {
		if strings.HasPrefix(word, "--") {
			return refuse("Not a valid filename", "it has no flag %q; `help` shows its arguments", word)
		}
	}
	if path == "" {
		return refuse("Not a valid filename", "name a file")
	}
	return nil
}

func (s *Session) printReport(report savedstate.Report, dryRun bool) {
	kept, lost, end := "Kept", "Lost", "Done"
	if dryRun {
		kept, lost, end = "Would keep", "Would lose", "Nothing was changed"
	}
	for _, item := range report.Kept {
		s.printf("%s %s", kept, item.String())
	}
	for _, loss := range report.Lost {
		s.printf("%s %s", lost, loss.String())
	}
	s.printf("%s", end)
	s.result = object{
		"kept": append([]savedstate.Item{}, report.Kept...), "lost": append([]savedstate.Loss{}, report.Lost...), "dry_run": dryRun,
	}
}
