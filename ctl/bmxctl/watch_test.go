package bmxctl_test

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"
)

// watcher is a running trace or capture.
type watcher struct {
	process *os.Process
	stdout  io.Reader
	wait    func() string // returns the rest of standard error
}

// watch returns once the switch has said that it has begun.
func watch(t *testing.T, args ...string) watcher {
	cmd := command(t, "bmxctl", args...)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	stderr, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	notes := bufio.NewReader(stderr)
	if note, err := notes.ReadString('\n'); !strings.Contains(note, "Ctrl-C stops") {
		t.Fatalf("it began with %q, %v", note, err)
	}
	return watcher{cmd.Process, stdout, func() string {
		rest, _ := io.ReadAll(notes)
		must(t, cmd.Wait())
		return string(rest)
	}}
}

func TestTraceShowsOnlyThePacketsThatMatch(t *testing.T) {
	left, right := startL2(t)
	for _, filter := range [][]string{
		{"port=1"}, {"--port", "1"}, {"std.egress_spec=2"}, {"ethernet.src=02:00:00:00:00:01"}, {"hdr.ethernet.dst=2&&&0xf"},
		{"dst=02:00:00:00:00:03/47", "ether_type=0x88b5"},
	} {
		w := watch(t, append([]string{"trace", "--count", "1"}, filter...)...)
		forward(t, right, left, frame(2, 1))
		forward(t, left, right, frame(1, 2))
		text, err := io.ReadAll(w.stdout)
		must(t, err)
		w.wait()
		for _, want := range []string{
			": port 1, 14 bytes", "state start", "extract ethernet: dst=02:00:00:00:00:02", "table In.destinations [", "]: hit",
			"action In.forward(port=2)", "egress_spec=2", "l2.p4:", "=> sent: port 2",
		} {
			if !strings.Contains(string(text), want) || strings.Contains(string(text), "sent: port 1") {
				t.Fatalf("%v: want %q, and one packet, in:\n%s", filter, want, text)
			}
		}
	}
}

func TestTraceSaysWhyAPacketWasDropped(t *testing.T) {
	left, _ := startL2(t)
	w := watch(t, "--json", "trace", "-c", "0")
	must(t, left.Send(patient(t), frame(1, 1)))
	var trace struct {
		Events []struct{ Name, Result string }
	}
	must(t, json.NewDecoder(w.stdout).Decode(&trace))
	if fate := trace.Events[len(trace.Events)-1]; fate.Name != "dropped" || fate.Result == "" {
		t.Errorf("its fate is %+v", fate)
	}
	must(t, w.process.Signal(os.Interrupt))
	w.wait()
}

func packetsOf(t *testing.T, file io.Reader, most int) (packets [][]byte) {
	pcap, err := pcapgo.NewReader(file)
	must(t, err)
	for len(packets) < most {
		data, _, err := pcap.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		must(t, err)
		packets = append(packets, data)
	}
	return packets
}

func TestCaptureWritesPcapToAPipeAndToAFile(t *testing.T) {
	left, right := startL2(t)
	path := filepath.Join(t.TempDir(), "out.pcap")
	piped, filed := watch(t, "capture", "left"), watch(t, "capture", "1", path, "--direction", "out", "--snaplen", "12", "-c", "1")
	forward(t, left, right, frame(1, 2))
	forward(t, right, left, frame(2, 1))

	if got := packetsOf(t, piped.stdout, 2); !slices.EqualFunc(got, [][]byte{frame(1, 2), frame(2, 1)}, bytes.Equal) {
		t.Errorf("the pipe has %x", got)
	}
	must(t, piped.process.Signal(os.Interrupt))
	if summary := piped.wait(); summary != "2 packets captured, 0 missed\n" {
		t.Errorf("it ended with %q", summary)
	}

	filed.wait()
	run(t, "", "capture", "9", path).want(t, 1, "", "no port")
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is not private: %v, %v", info, err)
	}
	file, err := os.ReadFile(path)
	must(t, err)
	if got := packetsOf(t, bytes.NewReader(file), 9); len(got) != 1 || !bytes.Equal(got[0], frame(2, 1)[:12]) {
		t.Errorf("the file has %x", got)
	}
}

func TestTopsRatesAddUpToTheTraffic(t *testing.T) {
	left, right := startL2(t)
	run(t, "", "top", "-c", "1", "--interval", "10ms").want(t, 0, "RX PKT/S", "")
	cmd := command(t, "bmxctl", "top", "--json", "--interval", "10ms")
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	updates := json.NewDecoder(stdout)
	bits := func() float64 {
		var update struct {
			Seconds float64
			Ports   []struct {
				Bits float64 `json:"tx_bps"`
			}
		}
		must(t, updates.Decode(&update))
		return update.Seconds * update.Ports[1].Bits
	}
	sent := bits()
	for range 10 {
		forward(t, left, right, frame(1, 2))
	}
	const want = 10 * 14 * 8
	for sent < want-0.5 {
		sent += bits()
	}
	sent += bits()
	if sent > want+0.5 {
		t.Errorf("the rates add up to %f bits, want %d", sent, want)
	}
	must(t, cmd.Process.Signal(os.Interrupt))
	_, _ = io.Copy(io.Discard, stdout)
	must(t, cmd.Wait())
}
