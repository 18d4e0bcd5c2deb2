package command

import (
	"io"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// Files is where the files that commands name are.
type Files interface {
	Read(path string) ([]byte, error)
	// Write replaces the file whole, or not at all.
	Write(path string, contents []byte) error
}

type localFiles struct{}

func (localFiles) Read(path string) ([]byte, error) {
	return textfile.ReadFile(path, program.MaxFileSize)
}

func (localFiles) Write(path string, contents []byte) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := w.Write(contents)
		return err
	})
}

// DiscardingFiles reads this process's files, and writes none.
type DiscardingFiles struct{ localFiles }

// Write does nothing.
func (DiscardingFiles) Write(string, []byte) error { return nil }
