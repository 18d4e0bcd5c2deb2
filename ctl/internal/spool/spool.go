// Package spool holds bytes between a quick writer and a slow reader, without holding them in memory.
package spool

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// inMemory is how much a spool keeps in memory before it looks for a file.
const inMemory = 2 << 20

// Spool is written and then read. The zero Spool is empty.
type Spool struct {
	memory []byte
	file   *os.File // it has no name, so nothing is left of it however the process ends
	noFile bool     // no folder would have one, so memory must do
	size   int64
}

func (s *Spool) Write(p []byte) (int, error) {
	if s.file == nil && !s.noFile && len(s.memory)+len(p) > inMemory {
		s.file = unnamedFile()
		s.noFile = s.file == nil
	}
	s.size += int64(len(p))
	if s.file == nil {
		s.memory = append(s.memory, p...)
		return len(p), nil
	}
	n, err := s.file.Write(p)
	if err != nil {
		return n, fmt.Errorf("%w; make room there, or set TMPDIR", err)
	}
	return n, nil
}

// unnamedFile prefers /var/tmp to /tmp, which is often in memory itself.
func unnamedFile() *os.File {
	for _, dir := range []string{os.Getenv("TMPDIR"), "/var/tmp", "/tmp", "."} {
		if file, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600); err == nil {
			return file
		}
	}
	return nil
}

// Size returns how many bytes have been written.
func (s *Spool) Size() int64 { return s.size }

// Reader reads them from the start, until Close.
func (s *Spool) Reader() io.Reader {
	if s.file == nil {
		return bytes.NewReader(s.memory)
	}
	return io.MultiReader(bytes.NewReader(s.memory), io.NewSectionReader(s.file, 0, s.size-int64(len(s.memory))))
}

// Close empties the spool, which may then be written again.
func (s *Spool) Close() {
	if s.file != nil {
		_ = s.file.Close() // its contents are no longer wanted
	}
	*s = Spool{}
}
