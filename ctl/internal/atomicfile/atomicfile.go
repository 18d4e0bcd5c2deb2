// Package atomicfile writes a file so that a reader, or a restart after a crash, finds either the
// old contents or all of the new ones.
package atomicfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Write gives the file what fill writes, unless fill fails. A new file is private, and an existing one keeps
// its mode. Symbolic links are followed. A device or a pipe cannot be replaced, and is written directly.
func Write(path string, fill func(io.Writer) error) error {
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(fill(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	dir := filepath.Dir(path)
	draft, err := newDraft(dir)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, errors.Unwrap(err))
	}
	defer draft.discard()
	if err := draft.replace(path, info, fill); err != nil {
		return err
	}
	// The contents are safe by now. Not every file system can sync the new name too.
	if folder, err := os.Open(dir); err == nil {
		_ = folder.Sync()
		_ = folder.Close()
	}
	return nil
}

// draft is a file that is being written. Where the file system allows, it has no name until it is whole,
// so that a process that is killed meanwhile leaves nothing behind.
type draft struct {
	*os.File
	name string // or empty
}

func newDraft(dir string) (d *draft, err error) {
	d = new(draft)
	d.File, err = os.OpenFile(dir, os.O_WRONLY|unix.O_TMPFILE, 0o600)
	if err == nil {
		if _, err := os.Stat(d.procPath()); err == nil {
			return d, nil
		}
		_ = d.Close() // without /proc it could never get a name
	}
	d.name = draftName(dir)
	d.File, err = os.OpenFile(d.name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	return d, err
}

// draftName does without crypto/rand. Soon after a boot that waits for entropy, where the garbage
// collector cannot stop it, and the whole switch then stands still.
func draftName(dir string) string {
	return filepath.Join(dir, fmt.Sprintf(".bmx-%016x", rand.Uint64()))
}

func (d *draft) procPath() string { return fmt.Sprintf("/proc/self/fd/%d", d.Fd()) }

func (d *draft) replace(path string, old fs.FileInfo, fill func(io.Writer) error) error {
	if old != nil {
		if err := d.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if err := fill(d.File); err != nil {
		return err
	}
	if err := d.Sync(); err != nil {
		return err
	}
	if d.name == "" {
		if d.link(path) == nil {
			return nil
		}
		// Linux links over no file, so the draft has a name for the moment between two calls.
		name := draftName(filepath.Dir(path))
		if err := d.link(name); err != nil {
			return fmt.Errorf("cannot write %s: %w", path, err)
		}
		d.name = name
	}
	err := os.Rename(d.name, path)
	if err == nil {
		d.name = ""
	}
	return err
}

func (d *draft) link(name string) error {
	return unix.Linkat(unix.AT_FDCWD, d.procPath(), unix.AT_FDCWD, name, unix.AT_SYMLINK_FOLLOW)
}

func (d *draft) discard() {
	_ = d.Close() // Sync has reported what could go wrong
	if d.name != "" {
		_ = os.Remove(d.name)
	}
}
