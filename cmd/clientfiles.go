package cmd

import (
	"os"

	"github.com/urfave/cli/v2"
)

func clientFilesFlag() cli.Flag {
	return &cli.StringFlag{Name: "client-files", Category: controlCategory, TakesFile: true, DefaultText: "nowhere",
		Usage: "let clients of other users and machines have ports recorded in `DIR`"}
}

// openClientFiles returns nil if no folder is named. The folder stays open, so that nobody can put a link
// in its place.
func (r *running) openClientFiles(c *cli.Context) (*os.Root, error) {
	if !c.IsSet("client-files") {
		return nil, nil
	}
	folder, err := os.OpenRoot(c.String("client-files"))
	if err != nil {
		return nil, usageError(c, "--client-files: %w; make the folder first", err)
	}
	r.closers = append(r.closers, folder)
	return folder, nil
}
