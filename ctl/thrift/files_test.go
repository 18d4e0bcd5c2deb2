package thrift_test

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	apache "github.com/apache/thrift/lib/go/thrift"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/thrift"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/engine"
)

// anotherUser is not the one who runs the tests, who may well be nobody.
var anotherUser = os.Geteuid() + 1

// recording serves a switch that has a folder for other users' files, unless that is empty.
func recording(t *testing.T, folder string) (s served, log chan string) {
	log = make(chan string, 64)
	return start(t, "", func(c *ctl.Config, served *thrift.Config) {
		served.Log = func(line string) { log <- line }
		c.OpenPort = func(name string) (engine.Port, error) { return engine.NewMemoryPort(name), nil }
		if folder != "" {
			root := must(os.OpenRoot(folder))
			t.Cleanup(func() { root.Close() })
			c.ClientFiles = root
		}
	}), log
}

// dialAs connects with a socket that belongs to the user.
func (s served) dialAs(t *testing.T, uid int) net.Conn {
	if uid != os.Geteuid() && os.Geteuid() != 0 {
		t.Skip("only root can make another user's socket")
	}
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { check(syscall.Fchown(int(fd), uid, -1)) })
	}}
	conn := must(dialer.Dial("tcp", s.Addr().String()))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func standardOn(conn io.ReadWriter) *standard.StandardClient {
	protocol := apache.NewTBinaryProtocolConf(apache.NewStreamTransportRW(conn), nil)
	return standard.NewStandardClient(apache.NewTStandardClient(protocol, apache.NewTMultiplexedProtocol(protocol, "standard")))
}

func TestTheSwitchsUserRecordsAnywhereInPrivate(t *testing.T) {
	s, _ := recording(t, "")
	path := filepath.Join(t.TempDir(), "port.pcap")
	check(standardOn(s.dialAs(t, os.Geteuid())).BmDevMgrAddPort(t.Context(), "tap:a", 1, path))
	if mode := must(os.Stat(path)).Mode(); mode != 0o600 {
		t.Errorf("the capture has the mode %v", mode)
	}
}

func TestWithoutAFolderAnotherUserGetsPortsAndNoFiles(t *testing.T) {
	s, log := recording(t, "")
	c, path := standardOn(s.dialAs(t, anotherUser)), filepath.Join(t.TempDir(), "port.pcap")
	if c.BmDevMgrAddPort(t.Context(), "a", 1, path) == nil || !strings.Contains(<-log, "--client-files") {
		t.Error("a capture was not refused with its remedy")
	}
	if c.BmDevMgrAddPort(t.Context(), "memif:"+path, 1, "") == nil {
		t.Error("a port that is a file was added")
	}
	check(c.BmDevMgrAddPort(t.Context(), "a", 1, ""))

	// bmxctl's protocol is served on the same port.
	conn := s.dialAs(t, anotherUser)
	must(conn.Write([]byte(ctlwire.Greeting)))
	wire := ctlwire.NewConn(conn)
	check(wire.Write(ctlwire.KindLines, []byte("port_add b 2 "+path+"\n")))
	for done := false; !done; {
		kind, _, err := wire.Read()
		check(err)
		done = kind == ctlwire.KindDone
	}
	if _, err := os.Stat(path); err == nil || len(s.engine.Ports()) != 1 {
		t.Errorf("the file or the port was made: %v", s.engine.Ports())
	}
}

func TestAnotherUserRecordsOnlyInsideTheFolder(t *testing.T) {
	folder, outside := t.TempDir(), t.TempDir()
	empty := filepath.Join(outside, "empty")
	check(os.WriteFile(empty, nil, 0o600))
	check(os.Symlink(outside, filepath.Join(folder, "folder-link")))
	check(os.Symlink(empty, filepath.Join(folder, "file-link")))
	check(os.Symlink(filepath.Join(outside, "new"), filepath.Join(folder, "dangling")))
	check(os.Link(empty, filepath.Join(folder, "hard-link")))
	s, _ := recording(t, folder)
	c := standardOn(s.dialAs(t, anotherUser))
	for _, path := range []string{
		empty, outside + "/new", "../" + filepath.Base(outside) + "/new", folder + "/../new", folder + "-beside",
		"folder-link/new", folder + "/folder-link/empty", "file-link", "dangling", "hard-link",
	} {
		if c.BmDevMgrAddPort(t.Context(), "a", 1, path) == nil {
			t.Fatalf("%s was taken", path)
		}
	}
	if len(must(os.ReadDir(outside))) != 1 || must(os.Stat(empty)).Size() != 0 {
		t.Error("something outside the folder was written")
	}
	check(c.BmDevMgrAddPort(t.Context(), "a", 1, "relative.pcap"))
	check(c.BmDevMgrAddPort(t.Context(), "b", 2, filepath.Join(folder, "absolute.pcap")))
	for _, name := range []string{"relative.pcap", "absolute.pcap"} {
		info := must(os.Stat(filepath.Join(folder, name)))
		if uid := info.Sys().(*syscall.Stat_t).Uid; int(uid) != anotherUser || info.Mode() != 0o600 {
			t.Errorf("%s is user %d's, with the mode %v", name, uid, info.Mode())
		}
	}
}
