package ctl_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/socket"
)

// socketDir is short, since the path of a socket has to be.
func socketDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "bmx")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	t.Setenv(ctlwire.DirVariable, dir)
	return dir
}

func (s subject) listen(path string) *ctl.Listener {
	s.t.Helper()
	listener, err := s.Listen(path)
	must(s.t, err)
	s.t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func greet(t *testing.T, peer *ctlwire.Peer) {
	t.Helper()
	must(t, peer.Write(ctlwire.KindLines, []byte("greet\n")))
	if kind, reply, err := peer.Read(); kind != ctlwire.KindOutput || string(reply) != "hello\n" {
		t.Fatalf("the answer is %q %q, %v", kind, reply, err)
	}
	_, _, err := peer.Read()
	must(t, err)
}

func TestSocketIsPrivateAndReplacesOnlyADeadOne(t *testing.T) {
	dir, s := socketDir(t), start(t, "")
	path := filepath.Join(dir, "0.sock")
	dead, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must(t, err)
	dead.SetUnlinkOnClose(false)
	must(t, dead.Close())

	listener := s.listen("")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 || listener.Path() != path {
		t.Fatalf("listening at %s: %v, %v", listener.Path(), info, err)
	}
	file := filepath.Join(dir, "file")
	must(t, os.WriteFile(file, nil, 0o600))
	for path, want := range map[string]string{
		path: "a running switch", file: "is not a socket", "@bmx": "abstract", dir + strings.Repeat("/long", 30): "longer than",
	} {
		_, err := s.Listen(path)
		contains(t, fmt.Sprint(err), want)
	}
	must(t, listener.Close())
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
}

func TestFindingASwitch(t *testing.T) {
	socketDir(t)
	find := func(w ctlwire.Wanted) string {
		peer, err := ctlwire.Find(w)
		if err != nil {
			return err.Error()
		}
		defer peer.Close()
		return "found " + filepath.Base(peer.Address)
	}
	contains(t, find(ctlwire.Wanted{}), "no running switch", "bmx run")
	startWith(t, "", ctl.Config{DeviceID: 7}).listen("")
	contains(t, find(ctlwire.Wanted{}), "found 7.sock")
	startWith(t, "", ctl.Config{DeviceID: 7, ThriftPort: 9091}).listen("")
	startWith(t, "", ctl.Config{DeviceID: 8}).listen("")
	contains(t, find(ctlwire.Wanted{}), "3 switches are running", "--device-id 8")
	contains(t, find(ctlwire.Wanted{DeviceID: new(uint64(7))}), "2 switches are running", "7.1.sock")
	contains(t, find(ctlwire.Wanted{DeviceID: new(uint64(8))}), "found 8.sock")
	contains(t, find(ctlwire.Wanted{DeviceID: new(uint64(9))}), "no running switch with device id 9")
	contains(t, find(ctlwire.Wanted{ThriftPort: 9091}), "found 7.1.sock")
}

func TestBadClientLosesOnlyItsOwnConnection(t *testing.T) {
	path, s := filepath.Join(socketDir(t), "s"), start(t, example("l2"))
	listener, err := ctlwire.Listen(path)
	must(t, err)
	defer socket.Start(s.device(), listener, 2*time.Second).Close()
	good, err := ctlwire.Dial("unix", path)
	must(t, err)
	defer good.Close()

	helps := strings.Repeat("help\n", 0x1000)
	conns := map[string]net.Conn{}
	for name, bytes := range map[string]string{
		"silent":           "",
		"another protocol": "GET / HTTP/1.0\r\n\r\n",
		"unknown kind":     ctlwire.Greeting + "?\x00\x00\x00\x00",
		"huge":             ctlwire.Greeting + "L\xff\xff\xff\xff",
		"stalled":          ctlwire.Greeting + "L\x00\x00\x10\x00table_add",
		"half a file":      ctlwire.Greeting + "D\x00\x00\x00\x01{",
		"bad options":      ctlwire.Greeting + "S\x00\x00\x00\x01{",
		"bad trace":        ctlwire.Greeting + "T\x00\x00\x00\x02[]",
		"never reads":      ctlwire.Greeting + "L\x00\x00\x50\x00" + helps,
	} {
		conn, err := net.Dial("unix", path)
		must(t, err)
		defer conn.Close()
		_, err = io.WriteString(conn, bytes)
		must(t, err)
		conns[name] = conn
	}
	greet(t, good)
	for name, conn := range conns {
		must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		if name == "never reads" {
			_, err = conn.Write(make([]byte, 16<<20))
		} else {
			_, err = io.Copy(io.Discard, conn)
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the connection is still open", name)
		}
	}
	greet(t, good)
}

func TestThriftPortTakesCommandsAndShowsNoPackets(t *testing.T) {
	s := start(t, example("l2"))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.CopyN(io.Discard, conn, int64(len(ctlwire.Greeting)))
			socket.ServeThrift(s.device(), conn)
		}
	}()
	peer, err := ctlwire.Dial("tcp", listener.Addr().String())
	must(t, err)
	defer peer.Close()
	greet(t, peer)
	must(t, peer.WriteJSON(ctlwire.KindTrace, ctlwire.Trace{}))
	_, refusal, _ := peer.Read()
	contains(t, string(refusal), "need the switch's Unix socket")
}
