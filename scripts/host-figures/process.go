package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// process is a running `bmx run`.
type process struct {
	command *exec.Cmd
	output  bytes.Buffer
	ended   chan struct{}
}

func start(l *lab.Lab, args ...string) (*process, error) {
	folder, err := os.MkdirTemp("", "bmx-figures")
	if err != nil {
		return nil, err
	}
	p := &process{ended: make(chan struct{})}
	p.command = exec.Command(flag.Arg(0), slices.Concat([]string{"run", "--socket", filepath.Join(folder, "socket")}, flag.Args()[1:], args)...)
	p.command.Stdout, p.command.Stderr = &p.output, &p.output
	if err := l.Switch.Start(p.command); err != nil {
		_ = os.RemoveAll(folder)
		return nil, err
	}
	go func() {
		_ = p.command.Wait() // explain shows its output
		_ = os.RemoveAll(folder)
		close(p.ended)
	}()
	return p, nil
}

func (p *process) stop() {
	_ = p.command.Process.Signal(syscall.SIGTERM) // it may have ended already
	<-p.ended
}

// whileRunning returns a context that also ends when the process does.
func (p *process) whileRunning(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() { <-p.ended; cancel() }()
	return ctx
}

// explain adds the output of a process that has ended to an error.
func (p *process) explain(err error) error {
	select {
	case <-p.ended:
		if err != nil {
			return fmt.Errorf("%w\n%v said:\n%s", err, p.command.Args, &p.output)
		}
	default:
	}
	return err
}

// processorTime adds up the time that each thread has run.
func (p *process) processorTime() (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.command.Process.Pid))
	for _, path := range threads {
		total += time.Duration(numberAfter(path, ""))
	}
	return total
}

// megabytes reads a line of the process's status, in millions of bytes.
func (p *process) megabytes(name string) float64 {
	return float64(numberAfter(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid), name+":")) * 1024 / 1e6
}

// numberAfter reads the number that follows a label in a file. A figure is no use without it.
func numberAfter(path, label string) (n int64) {
	data, err := os.ReadFile(path)
	if err == nil {
		_, rest, _ := strings.Cut(string(data), label)
		_, err = fmt.Sscan(rest, &n)
	}
	if err != nil {
		log.Fatalf("%s: %v", path, err)
	}
	return n
}
