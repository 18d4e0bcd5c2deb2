package command

import (
	"io"
	"os"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// Files is where the files that commands name are.
type Files interface {
	Read(path string) ([]byte, error)
	// Open is for a file that may be too large to read at once.
	Open(path string) (io.ReadCloser, error)
	// Write replaces the file whole, or not at all.
	Write(path string, contents io.Reader) error
}

type localFiles struct{}

func (localFiles) Read(path string) ([]byte, error) {
	return textfile.ReadFile(path, program.MaxFileSize)
}

func (localFiles) Open(path string) (io.ReadCloser, error) { return os.Open(path) }

func (localFiles) Write(path string, contents io.Reader) error {
	return atomicfile.Write(path, func(w io.Writer) error {
		_, err := io.Copy(w, contents)
		return err
	})
}

// DiscardingFiles reads this process's files, and writes none.
type DiscardingFiles struct{ localFiles }

// Write does nothing.
func (DiscardingFiles) Write(string, io.Reader) error { return nil }
