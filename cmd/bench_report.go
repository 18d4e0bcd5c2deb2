package cmd

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/bench"
)

func benchShowCommand() *cli.Command {
	return &cli.Command{
		Name: "show", Usage: "show a report that --json wrote", ArgsUsage: "REPORT.json", Flags: reportFlags(),
		Action: func(c *cli.Context) error {
			return showStored(c, func() (*bench.Report, error) { return bench.ReadReport(c.Args().First()) }, "REPORT.json")
		},
	}
}

func benchCompareCommand() *cli.Command {
	return &cli.Command{
		Name: "compare", Usage: "compare two reports that --json wrote", ArgsUsage: "BEFORE.json AFTER.json", Flags: reportFlags(),
		Action: func(c *cli.Context) error {
			compare := func() (*bench.Report, error) { return bench.Compare(c.Args().Get(0), c.Args().Get(1)) }
			return showStored(c, compare, "BEFORE.json", "AFTER.json")
		},
	}
}

func showStored(c *cli.Context, open func() (*bench.Report, error), args ...string) error {
	if err := wantArgs(c, args...); err != nil {
		return err
	}
	if err := checkReportFiles(c); err != nil {
		return err
	}
	report, err := open()
	if err != nil {
		return err
	}
	return showReport(c, report)
}

func reportFlags() []cli.Flag {
	const category = "Report:"
	return []cli.Flag{
		&cli.BoolFlag{Name: "json", Category: category, DisableDefaultText: true, Usage: "print JSON, not tables"},
		&cli.BoolFlag{Name: "markdown", Category: category, DisableDefaultText: true, Usage: "print the tables as Markdown"},
		&cli.StringFlag{Name: "html", Category: category, TakesFile: true, Usage: "also write one self-contained page of plots to `FILE`"},
		&cli.StringFlag{Name: "svg", Category: category, TakesFile: true, Usage: "also write each plot into `FOLDER`"},
	}
}

// checkReportFiles finds a wrong path before the measurement, and not after it.
func checkReportFiles(c *cli.Context) error {
	if c.Bool("json") && c.Bool("markdown") {
		return usageError(c, "--json and --markdown both go to standard output: use one")
	}
	if path := c.String("html"); path != "" {
		if strings.HasSuffix(path, ".json") {
			return usageError(c, "--html takes the page's name, and would overwrite %s", path)
		}
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			return usageError(c, "--html: %s is a folder; name a file", path)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil {
			return usageError(c, "--html: %w; make the folder first", err)
		}
	}
	if folder := c.String("svg"); folder != "" {
		if err := os.MkdirAll(folder, 0o777); err != nil {
			return usageError(c, "--svg: %w", err)
		}
	}
	return nil
}

// showReport prints first, so that a file that cannot be written does not cost the figures.
func showReport(c *cli.Context, r *bench.Report) (err error) {
	switch {
	case c.Bool("json"):
		err = r.WriteJSON(c.App.Writer)
	case c.Bool("markdown"):
		err = r.WriteMarkdown(c.App.Writer, c.String("svg"))
	default:
		err = r.WriteText(c.App.Writer)
	}
	if path := c.String("html"); err == nil && path != "" {
		err = writePage(path, r)
	}
	if folder := c.String("svg"); err == nil && folder != "" {
		for name, svg := range r.Plots() {
			err = errors.Join(err, os.WriteFile(filepath.Join(folder, name), []byte(svg), 0o666))
		}
	}
	if err != nil {
		return fmt.Errorf("writing the report: %w", err)
	}
	return nil
}

// writePage renders before it opens the file, so that a report that cannot be drawn leaves an older page whole.
func writePage(path string, r *bench.Report) error {
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(path, page.Bytes(), 0o666)
}
