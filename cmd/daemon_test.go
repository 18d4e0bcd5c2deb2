package cmd_test

import (
	"bytes"
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/nanomsg"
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
	d.await("ready")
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

// peer is the other end of a switch's --packet-in ipc://packets.
type peer struct {
	t *testing.T
	*nanomsg.Conn
}

func (d *daemon) dial(name string, p nanomsg.Protocol) peer {
	conn := orPanic(nanomsg.Dial("ipc://"+d.path(name), p))
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	d.t.Cleanup(func() { conn.Close() })
	return peer{d.t, conn}
}

// The types of --packet-in's messages.
const (
	portAdd, portRemove, portStatus, packetIn, packetOut, infoRequest, infoReply = 0, 1, 2, 3, 4, 5, 6
)

func peerMessage(kind, port, more int, body string) []byte {
	return append(orPanic(binary.Append(nil, binary.NativeEndian, []int32{int32(kind), int32(port), int32(more)})), body...)
}

func (p peer) send(kind, port, more int, body string) {
	p.t.Helper()
	if err := p.Send(peerMessage(kind, port, more, body)); err != nil {
		p.t.Fatal(err)
	}
}

func (p peer) next() []byte { return orPanic(p.Receive(make([]byte, 1<<16))) }

func (p peer) expect(kind, port, more int, body string) {
	p.t.Helper()
	if got, want := p.next(), peerMessage(kind, port, more, body); !bytes.Equal(got, want) {
		p.t.Errorf("got %x, want %x", got, want)
	}
}
