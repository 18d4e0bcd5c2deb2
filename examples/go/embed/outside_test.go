package embed_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

const checkout = "../../.."

func read(t *testing.T, name string) string {
	text, err := os.ReadFile(filepath.Join(checkout, name))
	must(t, err)
	return string(text)
}

// otherModule is a folder with a module of its own. Go lets no other module import an internal package,
// so building an example there holds it to the public API.
type otherModule struct {
	t   *testing.T
	dir string
}

// buildOutside builds the files as the binary myswitch.
func buildOutside(t *testing.T, files map[string]string) otherModule {
	m := otherModule{t, t.TempDir()}
	bmxDir, err := filepath.Abs(checkout)
	must(t, err)
	// bmx's own requirements are taken over, so that the build needs no network.
	const bmx = "github.com/bmx-switch/bmx"
	requirements := regexp.MustCompile(`(?m)^module .*`).ReplaceAllString(read(t, "go.mod"), "module example.com/myswitch")
	files["go.mod"] = requirements + "\nrequire " + bmx + " v0.0.0\n\nreplace " + bmx + " => \"" + bmxDir + "\"\n"
	files["go.sum"] = read(t, "go.sum")
	for name, text := range files {
		must(t, os.WriteFile(filepath.Join(m.dir, name), []byte(text), 0o600))
	}
	m.run("", "go", "build", "-ldflags=-s -w", "-o", "myswitch", ".")
	return m
}

func (m otherModule) command(name string, args ...string) *exec.Cmd {
	process := exec.CommandContext(m.t.Context(), name, args...)
	process.Dir, process.Env = m.dir, append(os.Environ(), "GOWORK=off")
	return process
}

func (m otherModule) run(want, name string, args ...string) {
	m.t.Helper()
	if out, err := m.command(name, args...).CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
		m.t.Fatalf("%s %s: %v\n%s", name, args, err, out)
	}
}

func TestAnArchitectureBuildsAndRunsInAnotherModule(t *testing.T) {
	m := buildOutside(t, map[string]string{
		"vss.go":      read(t, "examples/go/vss/vss.go"),
		"router.json": read(t, "examples/go/vss/router.json"),
		"router.stf": "add routes inputPort:1 dst:0x0a****** forward(port:5)\n" +
			"packet 1 020000000001 020000000002 0800 4500001400000000 40 11 66d7 0a000002 0a000001\n" +
			"expect 5 020000000001 020000000002 0800 4500001400000000 3f 11 67d7 0a000002 0a000001 $\n",
	})
	m.run("loads as vss", "./myswitch", "check", "router.json")
	m.run("1 passed, 0 failed", "./myswitch", "test", "router.stf")
}

func listenUDP(t *testing.T) *net.UDPConn {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestAKindOfPortBuildsAndForwardsInAnotherModule(t *testing.T) {
	m := buildOutside(t, map[string]string{
		"udp.go": read(t, "examples/go/port/udp.go"), "wire.json": read(t, "examples/wire/wire.json"),
	})
	// The switch's end of the first link has the sender's port number, on another loopback address.
	sender, receiver := listenUDP(t), listenUDP(t)
	entrance := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2), Port: sender.LocalAddr().(*net.UDPAddr).Port}
	sw := m.command("./myswitch", "run", "--socket", "control.sock", "wire.json",
		"-i", fmt.Sprintf("1@udp:%s,%s", entrance, sender.LocalAddr()), "-i", fmt.Sprintf("2@udp:127.0.0.1:0,%s", receiver.LocalAddr()))
	sw.Stderr = t.Output()
	must(t, sw.Start())
	defer func() {
		must(t, sw.Process.Signal(os.Interrupt))
		must(t, sw.Wait())
	}()

	const frame = "a frame that crosses the switch"
	got := make([]byte, 100)
	for range 600 { // until the switch has started
		_, err := sender.WriteToUDP([]byte(frame), entrance)
		must(t, err)
		must(t, receiver.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
		if n, err := receiver.Read(got); err == nil {
			if string(got[:n]) != frame {
				t.Errorf("port 2 sent %q", got[:n])
			}
			return
		}
	}
	t.Error("nothing was forwarded")
}
