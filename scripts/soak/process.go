package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"syscall"
)

// process is a `bmx run` in the switch's namespace.
type process struct {
	*exec.Cmd
	ended chan struct{}
	// These may be read once it has ended.
	log  bytes.Buffer
	exit error
}

func (r *rig) spawn(args ...string) (*process, error) {
	p := &process{Cmd: exec.Command(r.binary, append([]string{"run"}, args...)...), ended: make(chan struct{})}
	p.Stdout, p.Stderr = &p.log, &p.log
	if err := r.lab.Switch.Start(p.Cmd); err != nil {
		return nil, err
	}
	go func() {
		p.exit = p.Wait()
		close(p.ended)
	}()
	return p, nil
}

// failure returns an error with the log, unless the process has ended cleanly.
func (p *process) failure() error {
	if p.exit == nil {
		return nil
	}
	return fmt.Errorf("%w, after:\n%s", p.exit, &p.log)
}

func (p *process) stop() error {
	_ = p.Process.Signal(syscall.SIGTERM) // it may have ended already
	<-p.ended
	return p.failure()
}
