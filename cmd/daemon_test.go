package cmd_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

func orPanic[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// inExamples returns a path that is good in any folder.
func inExamples(path string) string { return orPanic(filepath.Abs(filepath.Join("../examples", path))) }

// daemon is a process that runs until it is told to stop.
type daemon struct {
	t       *testing.T
	process *exec.Cmd
	changed chan struct{}
	ended   chan struct{}

	mu     sync.Mutex
	output bytes.Buffer // both streams
}

// startDaemon starts a process in a namespace, or with nil in this one, and waits for its ready line.
func startDaemon(t *testing.T, in *lab.Namespace, process *exec.Cmd) *daemon {
	t.Helper()
	return startDaemonUntil(t, in, process, "ready")
}

func startDaemonUntil(t *testing.T, in *lab.Namespace, process *exec.Cmd, text string) *daemon {
	t.Helper()
	d := &daemon{t: t, process: process, changed: make(chan struct{}, 1), ended: make(chan struct{})}
	process.Stdout, process.Stderr = d, d
	start := (*exec.Cmd).Start
	if in != nil {
		start = in.Start
	}
	if err := start(process); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = process.Wait() // stop looks at the status
		close(d.ended)
	}()
	t.Cleanup(func() { <-d.ended })
	d.await(text)
	return d
}

// switchCommand is bmx under a name, in a folder of its own that also has its sockets.
func switchCommand(t *testing.T, name string, args ...string) *exec.Cmd {
	process := bmxCommand(t, append(args, "--socket", "control", "--notifications-addr", "ipc://notifications")...)
	process.Args[0], process.Dir = name, orPanic(os.MkdirTemp("", "bmx")) // short enough for a socket's path
	t.Cleanup(func() { os.RemoveAll(process.Dir) })
	return process
}

func (d *daemon) Write(p []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	select {
	case d.changed <- struct{}{}:
	default:
	}
	return d.output.Write(p)
}

func (d *daemon) text() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.output.String()
}

func (d *daemon) path(name string) string { return filepath.Join(d.process.Dir, name) }

func (d *daemon) await(text string) {
	d.t.Helper()
	for deadline := time.After(time.Minute); !strings.Contains(d.text(), text); {
		select {
		case <-d.changed:
			continue
		case <-d.ended:
		case <-deadline:
		}
		if !strings.Contains(d.text(), text) {
			d.t.Fatalf("no %q in:\n%s", text, d.text())
		}
	}
}

// stop returns all that the process wrote, once it has ended well.
func (d *daemon) stop(signal syscall.Signal) string {
	d.t.Helper()
	_ = d.process.Process.Signal(signal) // if it has ended, its status says why
	<-d.ended
	if !d.process.ProcessState.Success() {
		d.t.Errorf("%v after:\n%s", d.process.ProcessState, d.text())
	}
	return d.text()
}
