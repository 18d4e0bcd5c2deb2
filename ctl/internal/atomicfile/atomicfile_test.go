package atomicfile_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
)

func TestFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	for want, failure := range map[string]error{"new": nil, "old": errors.New("the disk is full")} {
		dir := t.TempDir()
		path, link := filepath.Join(dir, "file"), filepath.Join(dir, "link")
		if err := errors.Join(os.WriteFile(path, []byte("old"), 0o600), os.Chmod(path, 0o640), os.Symlink("file", link)); err != nil {
			t.Fatal(err)
		}
		err := atomicfile.Write(link, func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			if text, _ := os.ReadFile(path); string(text) != "old" {
				t.Errorf("half way, the file holds %q", text)
			}
			if files, _ := os.ReadDir(dir); len(files) != 2 {
				t.Errorf("a process that is killed half way leaves %v", files)
			}
			return errors.Join(err, failure)
		})
		text, _ := os.ReadFile(path)
		info, _ := os.Stat(path)
		files, _ := os.ReadDir(dir)
		if !errors.Is(err, failure) || string(text) != want || info.Mode() != 0o640 || len(files) != 2 {
			t.Errorf("want %q, got %q of mode %v among %v: %v", want, text, info.Mode(), files, err)
		}
	}
}

func TestANewFileIsPrivate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	if err := atomicfile.Write(path, func(io.Writer) error { return nil }); err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}
}
