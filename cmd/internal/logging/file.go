package logging

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
)

// File is a log file that rotates by size. As with bmv2, the log called NAME is NAME.txt, and older
// ones are NAME.1.txt, NAME.2.txt and so on. Nothing is buffered.
type File struct {
	name    string
	maxSize int64
	backups int

	mu   sync.Mutex
	file *os.File
	size int64
}

// OpenFile appends to the log called name.
func OpenFile(name string, maxSize int64, backups int) (*File, error) {
	f := &File{name: name, maxSize: maxSize, backups: backups}
	return f, f.open(os.O_APPEND)
}

func (f *File) path(age int) string {
	if age == 0 {
		return f.name + ".txt"
	}
	return fmt.Sprintf("%s.%d.txt", f.name, age)
}

func (f *File) open(mode int) error {
	file, err := os.OpenFile(f.path(0), os.O_WRONLY|os.O_CREATE|mode, 0o644)
	if err != nil {
		return err
	}
	if f.file != nil {
		f.file.Close()
	}
	f.file, f.size = file, 0
	if info, err := file.Stat(); err == nil {
		f.size = info.Size()
	}
	return nil
}

// Write puts all of p in one file.
func (f *File) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.size > 0 && f.size+int64(len(p)) > f.maxSize {
		if err := f.rotate(); err != nil {
			return 0, err
		}
	}
	n, err := f.file.Write(p)
	f.size += int64(n)
	return n, err
}

func (f *File) rotate() error {
	for age := f.backups; age > 0; age-- {
		if err := os.Rename(f.path(age-1), f.path(age)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return f.open(os.O_TRUNC)
}

// Close closes the file.
func (f *File) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.file.Close()
}
