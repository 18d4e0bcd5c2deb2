package guest

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/guest/agent"
)

// Process is a shell script that runs in a guest.
type Process struct {
	PID    int
	guest  *Guest
	script string
}

// Start starts a script. If it begins with exec, then signals reach the program that it names.
func (g *Guest) Start(script string) (*Process, error) {
	p := &Process{guest: g, script: script}
	return p, g.call("Start", script, &p.PID)
}

// Run runs a script, and returns its output and errors together. It fails unless the script succeeds.
func (g *Guest) Run(script string) (string, error) {
	p, err := g.Start(script)
	if err != nil {
		return "", err
	}
	return p.Wait()
}

// Must is Run for a script whose failure ends the test.
func (g *Guest) Must(t testing.TB, script string) string {
	t.Helper()
	out, err := g.Run(script)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// Signal sends a signal to the process.
func (p *Process) Signal(s syscall.Signal) error {
	return p.guest.call("Signal", agent.Signal{PID: p.PID, Signal: s}, new(bool))
}

// Output returns what the process has written so far.
func (p *Process) Output() string {
	var status agent.Status
	if err := p.guest.call("Await", agent.Condition{PID: p.PID}, &status); err != nil {
		return err.Error()
	}
	return status.Output
}

// Wait returns the process's output once it has ended. It fails unless the process succeeded.
func (p *Process) Wait() (string, error) {
	status, err := p.await(agent.Condition{})
	if err == nil && status.Failure != "" {
		err = fmt.Errorf("%s: %s\n%s", p.script, status.Failure, status.Output)
	}
	return status.Output, err
}

// Await returns once the process has written the text. It fails if the process ends without that.
func (p *Process) Await(text string) error {
	status, err := p.await(agent.Condition{Text: text})
	if err == nil && !strings.Contains(status.Output, text) {
		err = fmt.Errorf("%s: it ended without writing %q: %s\n%s", p.script, text, status.Failure, status.Output)
	}
	return err
}

func (p *Process) await(c agent.Condition) (agent.Status, error) {
	c.PID, c.Timeout = p.PID, Patience-30*time.Second // so that the output can still be had
	status := new(agent.Status)
	if err := p.guest.call("Await", c, status); err != nil {
		return agent.Status{}, fmt.Errorf("%s: %w", p.script, err)
	}
	if status.TimedOut {
		return *status, fmt.Errorf("%s: gave up waiting after %v\n%s", p.script, c.Timeout, status.Output)
	}
	return *status, nil
}
