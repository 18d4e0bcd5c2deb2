// Package testpmd runs DPDK's testpmd on memif ports. It needs no huge pages and probes no device.
package testpmd

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Binary is the program's name. Debian has it in dpdk-dev.
const Binary = "dpdk-testpmd"

// Config describes a testpmd with a memif port for each id from 0 to Ports-1.
type Config struct {
	Socket string
	Ports  int
	Server bool
	Queues int // 0 means 1
	CPU    int
	Flags  []string // testpmd's own, such as --forward-mode
}

// Process is a running testpmd.
type Process struct {
	ports     int
	folder    string
	command   *exec.Cmd
	output    bytes.Buffer // good once it has ended
	ended     chan struct{}
	telemetry net.Conn
}

// Start returns once testpmd has started its ports. A client's server must be listening.
func Start(ctx context.Context, c Config) (*Process, error) {
	folder, err := os.MkdirTemp("", "testpmd")
	if err != nil {
		return nil, err
	}
	p := &Process{ports: c.Ports, folder: folder, command: exec.Command(Binary, c.arguments()...), ended: make(chan struct{})}
	p.command.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+folder)
	p.command.Stdout, p.command.Stderr = &p.output, &p.output
	p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if _, err = p.command.StdinPipe(); err == nil { // it runs until its input ends
		err = p.command.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	go func() {
		_ = p.command.Wait() // its output says why
		close(p.ended)
	}()
	if err := p.await(ctx, c); err != nil {
		p.Stop()
		return nil, fmt.Errorf("%s: %w; it said:\n%s", Binary, err, &p.output)
	}
	return p, nil
}

func (c Config) arguments() []string {
	role, queues := "client", max(1, c.Queues)
	if c.Server {
		role = "server"
	}
	args := []string{"--no-huge", "--no-pci", "--no-shconf", "-m", "128", "--lcores", fmt.Sprintf("0@%[1]d,1@%[1]d", c.CPU)}
	for id := range c.Ports {
		args = append(args, fmt.Sprintf("--vdev=net_memif%d,id=%[1]d,role=%s,socket=%s,socket-abstract=no", id, role, c.Socket))
	}
	args = append(args, "--", "--total-num-mbufs=8192", "--disable-link-check", "--no-flush-rx", "--no-mlockall",
		fmt.Sprint("--rxq=", queues), fmt.Sprint("--txq=", queues))
	return append(args, c.Flags...)
}

func (p *Process) await(ctx context.Context, c Config) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for !p.started(c) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-p.ended:
			return errors.New("it ended")
		case <-time.After(20 * time.Millisecond):
		}
	}
	return nil
}

func (p *Process) started(c Config) bool {
	if p.telemetry == nil {
		conn, err := net.Dial("unixpacket", filepath.Join(p.folder, "dpdk/rte/dpdk_telemetry.v2"))
		if err != nil {
			return false
		}
		p.telemetry = conn
		_, _ = conn.Read(make([]byte, 1024)) // its greeting
	}
	var info struct {
		Started int `json:"dev_started"`
	}
	return p.ask("/ethdev/info", c.Ports-1, &info) == nil && info.Started == 1
}

func (p *Process) ask(topic string, port int, answer any) error {
	reply := make([]byte, 16<<10)
	_ = p.telemetry.SetDeadline(time.Now().Add(20 * time.Second))
	if _, err := fmt.Fprintf(p.telemetry, "%s,%d", topic, port); err != nil {
		return err
	}
	n, err := p.telemetry.Read(reply)
	if err != nil {
		return err
	}
	var topics map[string]json.RawMessage
	if err := json.Unmarshal(reply[:n], &topics); err != nil {
		return err
	}
	return json.Unmarshal(topics[topic], answer)
}

// Counts returns the packets that all ports have received and sent.
func (p *Process) Counts() (received, sent uint64, err error) {
	for port := range p.ports {
		var stats struct {
			Received uint64 `json:"ipackets"`
			Sent     uint64 `json:"opackets"`
		}
		if err := p.ask("/ethdev/stats", port, &stats); err != nil {
			return 0, 0, fmt.Errorf("asking %s for its counts: %w", Binary, err)
		}
		received, sent = received+stats.Received, sent+stats.Sent
	}
	return received, sent, nil
}

// Pause keeps testpmd, which never sleeps, off its CPU until Continue.
func (p *Process) Pause() { _ = p.command.Process.Signal(syscall.SIGSTOP) }

// Continue undoes Pause.
func (p *Process) Continue() { _ = p.command.Process.Signal(syscall.SIGCONT) }

// Stop kills testpmd, and removes its files.
func (p *Process) Stop() {
	_ = p.command.Process.Kill()
	<-p.ended
	if p.telemetry != nil {
		_ = p.telemetry.Close()
	}
	_ = os.RemoveAll(p.folder)
}
