// Package p4c loads a program from P4 source, by running the compiler that is on the PATH.
package p4c

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// IsSource reports whether a path names P4 source.
func IsSource(path string) bool { return strings.EqualFold(filepath.Ext(path), ".p4") }

// Load loads a file of JSON, or compiles and loads a .p4 file. Each line that the compiler prints goes to
// say, which may be nil. No file is left behind.
func Load(ctx context.Context, path string, say func(line string)) (*program.Model, error) {
	if !IsSource(path) {
		return program.LoadFile(path)
	}
	files, err := readWithIncludes(path)
	if err != nil {
		return nil, err
	}
	json, err := compile(ctx, path, dialectOf(files), say)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	p, err := program.Load(json)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	p.Warnings = append(p.Warnings, lostProperties(files)...)
	return p, nil
}

func compile(ctx context.Context, path string, d dialect, say func(line string)) ([]byte, error) {
	folder, err := os.MkdirTemp("", "bmx-p4c")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	// p4c's driver takes only a folder, and names the file like this.
	json := filepath.Join(folder, strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))+".json")
	words, err := d.command(json)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	compiler := exec.CommandContext(ctx, words[0], append(words[1:], path)...)
	compiler.WaitDelay = time.Second // the driver's children keep its output open after it is killed
	output, err := compiler.CombinedOutput()
	cause := relay(string(output), say)
	if err != nil {
		return nil, fmt.Errorf("%s failed (%w)%s", words[0], err, cause+remedyFor(cause))
	}
	if _, err := os.Stat(json); err != nil {
		return nil, fmt.Errorf("%s wrote no program; check that the source has a main package", words[0])
	}
	return textfile.ReadFile(json, program.MaxFileSize)
}

// relay passes the compiler's lines on, and returns its first error for those who do not see them.
func relay(output string, say func(line string)) (cause string) {
	failure := regexp.MustCompile(`\berror: |syntax error|Compiler Bug`)
	for line := range strings.Lines(output) {
		line = strings.TrimRight(line, "\r\n")
		if cause == "" && failure.MatchString(line) {
			cause = ": " + line
		}
		if say != nil && line != "" {
			say(line)
		}
	}
	return cause
}
