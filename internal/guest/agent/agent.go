// Package agent runs commands inside a guest, as a service of net/rpc.
package agent

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Name is the name of the service.
const Name = "Agent"

// Agent holds the processes that it has started.
type Agent struct{ processes sync.Map }

type process struct {
	*exec.Cmd
	mu      sync.Mutex
	output  strings.Builder
	ended   bool
	failure string
	changed chan struct{} // closed and replaced at each change
}

func (p *process) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *process) Write(data []byte) (int, error) {
	p.change(func() { p.output.Write(data) })
	return len(data), nil
}

// Start starts a shell script.
func (a *Agent) Start(script string, pid *int) error {
	p := &process{Cmd: exec.Command("/bin/sh", "-c", script), changed: make(chan struct{})}
	p.Stdout, p.Stderr = p, p
	if err := p.Start(); err != nil {
		return err
	}
	*pid = p.Process.Pid
	a.processes.Store(*pid, p)
	go func() {
		err := p.Wait()
		p.change(func() {
			p.ended = true
			if err != nil {
				p.failure = err.Error()
			}
		})
	}()
	return nil
}

func (a *Agent) find(pid int) (*process, error) {
	p, found := a.processes.Load(pid)
	if !found {
		return nil, fmt.Errorf("there is no process %d", pid)
	}
	return p.(*process), nil
}

// Signal is a signal for a process.
type Signal struct {
	PID    int
	Signal syscall.Signal
}

// Signal sends it.
func (a *Agent) Signal(s Signal, _ *bool) error {
	p, err := a.find(s.PID)
	if err != nil {
		return err
	}
	return p.Process.Signal(s.Signal)
}

// Condition holds once a process has ended or, if Text is not empty, has written that.
type Condition struct {
	PID     int
	Text    string
	Timeout time.Duration
}

// Status is what a process has done so far.
type Status struct {
	Output   string
	Failure  string // how it ended, if that was not well
	TimedOut bool
}

// Await waits for the condition.
func (a *Agent) Await(c Condition, s *Status) error {
	p, err := a.find(c.PID)
	if err != nil {
		return err
	}
	for timeout := time.After(c.Timeout); ; {
		p.mu.Lock()
		s.Output, s.Failure = p.output.String(), p.failure
		ended, changed := p.ended, p.changed
		p.mu.Unlock()
		if ended || c.Text != "" && strings.Contains(s.Output, c.Text) {
			return nil
		}
		select {
		case <-changed:
		case <-timeout:
			s.TimedOut = true
			return nil
		}
	}
}

// File is a file to make.
type File struct {
	Path string
	Data []byte
}

// WriteFile makes it.
func (a *Agent) WriteFile(f File, _ *bool) error {
	if err := os.MkdirAll(filepath.Dir(f.Path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(f.Path, f.Data, 0o755)
}
