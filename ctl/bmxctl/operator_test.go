package bmxctl_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"
)

func TestApplyReadsTheUsersFile(t *testing.T) {
	startL2(t)
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("my entries.txt", []byte("table_add destinations forward 02:00:00:00:00:02 => 2\n"), 0o600))
	run(t, "", "apply", "my entries.txt", "--dry-run").want(t, 0, "- In.destinations 02:00:00:00:00:01 => In.forward(port=1)", "")
	run(t, "", "--json", "apply", "--dry-run", "my entries.txt").want(t, 0, `"change":"deleted"`, "")
	run(t, "apply my entries.txt\n").want(t, 0, "deleted, 1 unchanged", "")
	run(t, "", "apply", "my entries.txt", "--json").want(t, 0, `"deleted":0`, "")
	run(t, "", "apply", "absent.txt").want(t, 1, "Not a valid filename", "absent.txt")
	run(t, "", "--json", "table_show", "destinations").want(t, 0, `"key":["02:00:00:00:00:02"]`, "")
	run(t, "", "table_delete_by_key", "--generate-bash-completion").want(t, 0, "In.destinations", "")
}

func TestTraceFiltersByOutcomeAndNamesTheEntry(t *testing.T) {
	left, right := startL2(t)
	for filter, want := range map[string]string{
		"dropped": "=> dropped", "sent=1": "hit entry 0 [02:00:00:00:00:01]", "hit=destinations": "hit entry 1 [02:00:00:00:00:02]",
	} {
		w := watch(t, "trace", "-c", "1", filter)
		forward(t, left, right, frame(1, 2))
		forward(t, right, left, frame(2, 1))
		must(t, left.Send(patient(t), frame(1, 1)))
		forward(t, left, right, frame(1, 2))
		text, err := io.ReadAll(w.stdout)
		must(t, err)
		w.wait()
		outcome{stdout: string(text)}.want(t, 0, want, "")
	}
	run(t, "", "trace", "ethernet.dstAddr=1").want(t, 1, "", "did you mean ethernet.dst?")
	run(t, "", "trace", "dropped=lost").want(t, 1, "", "the reasons for a drop are")
}

func TestCaptureTakesSeveralPortsIntoAPrivateFile(t *testing.T) {
	left, right := startL2(t)
	for _, ports := range [][]string{{"all"}, {"1,right"}, {"1", "2"}} {
		path := filepath.Join(t.TempDir(), "both.pcapng")
		w := watch(t, append(append([]string{"capture", "-c", "2"}, ports...), path)...)
		forward(t, left, right, frame(1, 2))
		w.wait()
		file, err := os.Open(path)
		must(t, err)
		reader, err := pcapgo.NewNgReader(file, pcapgo.DefaultNgReaderOptions)
		must(t, err)
		for want := range 2 {
			if _, info, err := reader.ReadPacketData(); err != nil || info.InterfaceIndex != want {
				t.Errorf("%v: packet %d is on interface %d, %v", ports, want, info.InterfaceIndex, err)
			}
		}
		if info, _ := file.Stat(); info.Mode().Perm() != 0o600 {
			t.Errorf("the file's mode is %v", info.Mode())
		}
		must(t, file.Close())
	}
}

func TestWaitGivesUpWithoutASwitch(t *testing.T) {
	isolate(t)
	run(t, "", "wait", "--timeout", "1ms").want(t, 1, "", "after 1ms")
	startL2(t)
	run(t, "", "wait").want(t, 0, "", "")
}
