// Package bmv2 runs a simple_switch binary for comparison. It serves Thrift on every address, so
// it always runs in a network namespace that the caller made.
package bmv2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

const (
	cliName      = "simple_switch_CLI"
	thriftAddr   = "127.0.0.1:9090"
	startTimeout = time.Minute
)

// Binary is a simple_switch, and the client that gives it its entries.
type Binary struct {
	Switch, CLI string
	Flags       []string // those after "--"
}

// Find checks that both programs exist. Without a cli it looks beside the switch, and then on PATH.
func Find(path, cli string) (b Binary, err error) {
	if b.Switch, err = executable(path); err != nil {
		return b, fmt.Errorf("%w; name bmv2's simple_switch binary", err)
	}
	if cli != "" {
		if b.CLI, err = executable(cli); err != nil {
			return b, fmt.Errorf("%w; name bmv2's %s", err, cliName)
		}
		return b, nil
	}
	for _, place := range []string{filepath.Join(filepath.Dir(b.Switch), cliName), cliName} {
		if b.CLI, err = executable(place); err == nil {
			break
		}
	}
	return b, nil // a program that needs no entries needs no client
}

func executable(path string) (string, error) {
	found, err := exec.LookPath(path)
	if err != nil {
		return "", err
	}
	return filepath.Abs(found)
}

// Process is a running simple_switch.
type Process struct {
	Binary
	namespace *lab.Namespace
	folder    string
	command   *exec.Cmd
	output    bytes.Buffer // good once it has ended
	ended     chan struct{}
}

// Start runs the program with interfaces of the namespace as its ports.
func (b Binary) Start(ctx context.Context, n *lab.Namespace, program []byte, ports map[uint32]string) (*Process, error) {
	folder, err := os.MkdirTemp("", "bmx-bench-")
	if err != nil {
		return nil, err
	}
	return b.start(ctx, n, folder, program, ports)
}

// start owns the folder, and removes it when the process is stopped or does not start.
func (b Binary) start(ctx context.Context, n *lab.Namespace, folder string, program []byte, ports map[uint32]string, flags ...string) (*Process, error) {
	flags = append(flags, "--log-level", "off", "--notifications-addr", "ipc://notifications", "program.json")
	for number, name := range ports {
		flags = append(flags, "-i", fmt.Sprintf("%d@%s", number, name))
	}
	if len(b.Flags) > 0 {
		flags = slices.Concat(flags, []string{"--"}, b.Flags)
	}
	p := &Process{Binary: b, namespace: n, folder: folder, command: exec.Command(b.Switch, flags...), ended: make(chan struct{})}
	p.command.Dir, p.command.Stdout, p.command.Stderr = folder, &p.output, &p.output
	p.command.WaitDelay = time.Second
	err := os.WriteFile(filepath.Join(folder, "program.json"), program, 0o600)
	if err == nil {
		err = n.Start(p.command)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("starting %s: %w", b.Switch, err), os.RemoveAll(folder))
	}
	go func() {
		_ = p.command.Wait() // it is killed in the end, and pause reports an early exit
		close(p.ended)
	}()
	if err := p.awaitThrift(ctx); err != nil {
		p.Stop()
		return nil, err
	}
	return p, nil
}

func (p *Process) awaitThrift(ctx context.Context) error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if p.namespace.Do(func() error {
			conn, err := net.Dial("tcp4", thriftAddr)
			if err != nil {
				return err
			}
			return conn.Close()
		}) == nil {
			return nil
		}
		if err := p.pause(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
	return fmt.Errorf("%s serves no Thrift after %v; build bmv2 with Thrift", p.Switch, startTimeout)
}

// pause waits, and fails if the switch ends or the caller gives up meanwhile.
func (p *Process) pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-p.ended:
		return fmt.Errorf("%s ended early (%v): %q; check that it is a simple_switch that runs this program",
			p.Switch, p.command.ProcessState, lastLine(p.output.Bytes()))
	}
}

func lastLine(output []byte) string {
	text := strings.TrimSpace(string(output))
	return text[strings.LastIndexByte(text, '\n')+1:]
}

// refusal matches what the client prints for a command that failed. Its exit status does not tell.
var refusal = regexp.MustCompile(`(?m)^(?:RuntimeCmd: )*((?:Error|Invalid|\*\*\* Unknown syntax).*)$`)

// bare takes out comments, which the client refuses, and blank lines, at which it repeats a command.
func bare(commands []byte) (kept []byte) {
	for line := range bytes.Lines(commands) {
		line, _, _ = bytes.Cut(line, []byte("#"))
		if words := bytes.Fields(line); len(words) > 0 {
			kept = append(append(kept, bytes.Join(words, []byte(" "))...), '\n')
		}
	}
	return kept
}

// Load runs commands through the client.
func (p *Process) Load(ctx context.Context, commands []byte) error {
	commands = bare(commands)
	if len(commands) == 0 {
		return nil
	}
	if p.CLI == "" {
		return fmt.Errorf("there is no %s beside %s or on PATH to load the entries; name one with --against-cli", cliName, p.Switch)
	}
	var output bytes.Buffer
	client := exec.CommandContext(ctx, p.CLI)
	client.Stdin, client.Stdout, client.Stderr = bytes.NewReader(commands), &output, &output
	client.WaitDelay = time.Second
	if err := p.namespace.Run(client); err != nil {
		return fmt.Errorf("%s failed (%w): %q; check that it runs by itself", p.CLI, err, lastLine(output.Bytes()))
	}
	if m := refusal.FindSubmatch(output.Bytes()); m != nil {
		return fmt.Errorf("%s refused a command: %q; use only commands that both switches take", p.CLI, m[1])
	}
	return nil
}

// Stop ends the switch and removes its files.
func (p *Process) Stop() {
	_ = p.command.Process.Kill() // it may have ended already
	<-p.ended
	_ = os.RemoveAll(p.folder)
}
