package cmd_test

import (
	"context"
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// toStation2 is a frame that l2's commands send to port 2.
const toStation2 = "\x02\x00\x00\x00\x00\x02" + "\x02\x00\x00\x00\x00\x01" + "\x88\xb5 hello"

func l2OverSocket(more ...string) []string {
	return append([]string{inExamples("l2/l2.json"), "--commands", inExamples("l2/commands.txt"), "--packet-in", "ipc://packets"}, more...)
}

func runL2(t *testing.T, more ...string) *daemon {
	return startDaemon(t, nil, switchCommand(t, "bmx", append([]string{"run"}, l2OverSocket(more...)...)...))
}

// forwardOne sends a frame through l2, and returns when it has come out.
func (d *daemon) forwardOne() {
	p := d.dial("packets", pairSocket)
	defer p.Close()
	p.send(packetIn, 1, len(toStation2), toStation2)
	p.expect(packetOut, 2, len(toStation2), toStation2)
}

func TestRunRefusesInOneLine(t *testing.T) {
	folder, l2 := t.TempDir(), inExamples("l2/l2.json")
	t.Chdir(folder)
	if err := os.WriteFile("bad.txt", []byte("# fine\ntable_add sorces NoAction 1 =>\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args   string
		status int
		want   string
	}{
		{"", 2, "PROGRAM.json is missing"},
		{l2 + " other.json", 2, `unexpected argument "other.json"`},
		{"absent.json", 2, "absent.json"},
		{strings.TrimSuffix(l2, "json") + "p4info.txtpb", 2, "P4Info"},
		{l2 + " -i eth0", 2, "such as 1@eth0"},
		{l2 + " -i 1@absent0", 1, "absent0"},
		{l2 + " --commands bad.txt", 1, "bad.txt: line 2"},
		{l2 + " --commands absent.txt", 1, "--commands: open absent.txt"},
		{l2 + " --restore-state bad.txt", 1, "bad.txt"},
		{l2 + " --workers 0", 2, "--workers is 0"},
		{l2 + " --workers many", 2, "many"},
		{l2 + " --cpus 1-", 2, "list of CPUs"},
		{l2 + " --priority-queues 33", 2, "from 1 to 32"},
		{l2 + " --io dpdk", 2, "af_packet"},
		{l2 + " --pcap absent", 2, "not a folder"},
		{l2 + " --log-level loud", 2, "not a log level"},
		{l2 + " --use-files 0 --packet-in ipc://p", 2, "cannot be used together"},
		{l2 + " --packet-in nowhere", 1, "ipc://PATH"},
		{l2 + " --comands x", 2, "did you mean --commands?"},
	} {
		_, errs, status := runBMX(t, "", append([]string{"run"}, strings.Fields(c.args)...)...)
		if status != c.status || strings.Count(errs, "\n") != 1 || !strings.Contains(errs, c.want) {
			t.Errorf("%s: status %d, and:\n%s", c.args, status, errs)
		}
	}
}

func TestRunPrintsTotalsOnASignalAndRemovesItsSockets(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		d := runL2(t)
		p := d.dial("packets", pairSocket)
		p.send(packetIn, 1, 3, "bad")
		p.send(packetIn, 1, len(toStation2), toStation2)
		p.next()
		out := d.stop(signal)
		if !regexp.MustCompile(`packets: received 2, copied 0, sent 1, dropped 1\n  dropped, \w+: 1\n$`).MatchString(out) {
			t.Errorf("%v:\n%s", signal, out)
		}
		if left := orPanic(os.ReadDir(d.path("."))); len(left) > 0 || strings.Contains(out, "Thrift") {
			t.Errorf("it left %v, after:\n%s", left, out)
		}
	}
}

func TestRunWritesOnlyJSONOnRequest(t *testing.T) {
	d := runL2(t, "--log-format", "json", "--log-console")
	d.forwardOne()
	d.await("In.destinations")
	var last struct{ Sent int }
	for line := range strings.Lines(d.stop(syscall.SIGTERM)) {
		if err := json.Unmarshal([]byte(line), &last); err != nil {
			t.Errorf("%q: %v", line, err)
		}
	}
	if last.Sent != 1 {
		t.Errorf("the totals are wrong:\n%s", d.text())
	}
}

func TestRunTellsSystemdThatItIsReady(t *testing.T) {
	process := switchCommand(t, "bmx", "run", "--no-p4")
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(process.Dir, "systemd")}
	systemd := orPanic(net.ListenUnixgram("unixgram", address))
	defer systemd.Close()
	process.Env = append(process.Env, "NOTIFY_SOCKET="+address.Name)
	startDaemon(t, nil, process)
	_ = systemd.SetDeadline(time.Now().Add(time.Minute))
	message := make([]byte, 64)
	if got := string(message[:orPanic(systemd.Read(message))]); got != "READY=1" {
		t.Errorf("got %q", got)
	}
}

func TestRunForwardsBetweenInterfacesAndRecordsThem(t *testing.T) {
	network := lab.ForTest(t)
	h1, h2, err := network.RouterHosts(lab.Wire{})
	if err != nil {
		t.Fatal(err)
	}
	d := startDaemon(t, network.Switch, switchCommand(t, "simple_switch", "-i", "1@p1", "-i2@p2", "--pcap", inExamples("router/router.json"),
		"--dump-packet-data", "6", "--commands", inExamples("router/commands.txt")))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := h1.Ping(ctx, h2.Addr(), 56); err != nil {
		t.Fatal(err)
	}
	out := d.stop(syscall.SIGTERM)
	if !regexp.MustCompile(`(?s)interface=p1 mode=af_packet.*interface=p2.*127.0.0.1:9090.*ready.*sent data=\w{12} length=98 port=2`).MatchString(out) {
		t.Errorf("the log lacks something:\n%s", out)
	}
	for name, ttl := range map[string]byte{"p1_in": 64, "p2_out": 63, "p2_in": 64, "p1_out": 63} {
		if frames := readPcap(t, d.path(name+".pcap")); len(frames) == 0 || frames[0][22] != ttl {
			t.Errorf("%s has %x", name, frames)
		}
	}
}

func TestAFailureIsJSONOnRequest(t *testing.T) {
	_, errs, status := runBMX(t, "", "run", "--log-format=json", "absent.json")
	var record struct{ Level, Message string }
	if err := json.Unmarshal([]byte(errs), &record); err != nil || status != 2 || record.Level != "error" || !strings.Contains(record.Message, "absent.json") {
		t.Errorf("status %d, and %q", status, errs)
	}
}
