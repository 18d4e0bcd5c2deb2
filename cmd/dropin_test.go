package cmd_test

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

func TestBmv2sCommandLineIsTakenUnderEachName(t *testing.T) {
	for _, name := range []string{"bmx", "/some/where/simple_switch", "psa_switch"} {
		d := startDaemon(t, nil, switchCommand(t, name, l2OverSocket("--thrift-port", "0", "--dev", "3", "--nanolog", "ipc://log",
			"--debugger", "-Linfo", "--log-flush", "--", "--enable-swap", "--priority-queues", "8", "--drop-port=255")...))
		d.forwardOne()
		out := d.stop(syscall.SIGTERM)
		if strings.Count(out, "WRN") != 2 || !strings.Contains(out, "--nanolog is ignored") || !strings.Contains(out, "address=127.0.0.1:") {
			t.Errorf("%s:\n%s", name, out)
		}
	}
}

func TestBmv2sCommandLineFailsWithStatus1(t *testing.T) {
	taken := orPanic(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for want, args := range map[string][]string{
		"PROGRAM.json is missing": {"-i", "1@a"},
		"unknown flag --frob":     {"p.json", "--", "--frob"},
		"--thrift-port":           {"--no-p4", "--thrift-addr", taken.Addr().String()},
	} {
		process := switchCommand(t, "simple_switch", args...)
		if out, _ := process.CombinedOutput(); process.ProcessState.ExitCode() != 1 || !strings.Contains(string(out), want) {
			t.Errorf("%v: %v after:\n%s", args, process.ProcessState, out)
		}
	}
}

func TestPacketInHasEveryPortAndSurvivesBadMessages(t *testing.T) {
	d := runL2(t)
	notifications, p := d.dial("notifications", subSocket), d.dial("packets", pairSocket)
	_ = p.write([]byte("short"))
	p.send(packetIn, 1, 1000, "less than announced")
	p.send(99, 0, 0, "")
	p.send(infoRequest, 7, 8, "")
	p.expect(infoReply, 7, 8, "\x01\x00\x00\x00")

	p.send(portAdd, 2, 0, "")
	if got := notifications.next(); string(got[:4]) != "PRT|" || got[32] != 2 || got[36] != 1 {
		t.Errorf("after the port came: %q", got)
	}
	p.send(portStatus, 2, 0, "")
	if got := notifications.next(); got[32] != 2 || got[36] != 0 {
		t.Errorf("after the port went down: %q", got)
	}
	for range 2 { // with the port, and without it
		p.send(packetIn, 400, len(toStation2), toStation2)
		p.expect(packetOut, 2, len(toStation2), toStation2)
		p.send(portRemove, 2, 0, "")
	}

	_ = p.write(make([]byte, 1<<17)) // it may be cut off half way
	d.await("over the limit")
	d.forwardOne()
	if out := d.stop(syscall.SIGTERM); strings.Count(out, "message was ignored") != 3 {
		t.Errorf("the warnings are wrong:\n%s", out)
	}
}

func TestLogFileGetsTheLogAndTraces(t *testing.T) {
	process := switchCommand(t, "simple_switch", l2OverSocket("--thrift-port", "0", "--log-file", "log")...)
	// The log is NAME.txt, and through this link the test sees it as it is written.
	if err := os.Symlink("/dev/stdout", filepath.Join(process.Dir, "log.txt")); err != nil {
		t.Fatal(err)
	}
	d := startDaemon(t, nil, process)
	d.forwardOne()
	d.await("In.destinations")
}

func TestUseFilesMergesItsInputsByTime(t *testing.T) {
	process := switchCommand(t, "simple_switch", "--use-files", "0", "--dump-packet-data", "99", "-i", "1@a", "-i", "2@b", "-i", "3@c", "--thrift-port", "0",
		inExamples("l2/l2.json"), "--commands", inExamples("l2/commands.txt"))
	for name, seconds := range map[string][]int64{"a": {1, 4}, "b": nil, "c": {2, 3}} {
		file := orPanic(os.Create(filepath.Join(process.Dir, name+"_in.pcap")))
		writer := pcapgo.NewWriter(file)
		_ = writer.WriteFileHeader(65535, layers.LinkTypeEthernet) // a failure shows below
		for _, s := range seconds {
			frame := append([]byte(toStation2), byte(s))
			_ = writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(s, 0), Length: len(frame), CaptureLength: len(frame)}, frame)
		}
		file.Close()
	}
	d := startDaemon(t, nil, process)
	d.await("04 length=21 port=2")
	d.stop(syscall.SIGTERM)
	var order []byte
	for _, frame := range readPcap(t, d.path("b_out.pcap")) {
		order = append(order, frame[len(toStation2)])
	}
	if !slices.Equal(order, []byte{1, 2, 3, 4}) {
		t.Errorf("the packets left in the order %v", order)
	}
}

func readPcap(t *testing.T, path string) (frames [][]byte) {
	t.Helper()
	file := orPanic(os.Open(path))
	defer file.Close()
	for reader := orPanic(pcapgo.NewReader(file)); ; {
		frame, _, err := reader.ReadPacketData()
		if err != nil {
			return frames
		}
		frames = append(frames, frame)
	}
}
