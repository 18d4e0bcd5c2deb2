package cmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestASwitchStopsThoughNobodyReadsItsOutput(t *testing.T) {
	t.Parallel()
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	orPanic(w.Write(make([]byte, orPanic(unix.FcntlInt(w.Fd(), unix.F_GETPIPE_SZ, 0)))))
	process := switchCommand(t, "bmx", append([]string{"run", "--log-console"}, l2OverSocket()...)...)
	process.Stdout, process.Stderr = w, w
	if err := process.Start(); err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(time.Minute, func() { _ = process.Process.Kill() }).Stop()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(filepath.Join(process.Dir, "control")); err == nil {
			break
		}
	}
	_ = process.Process.Signal(syscall.SIGTERM) // if it has ended, its status says why
	if err := process.Wait(); err != nil {
		t.Error(err)
	}
}

func TestAFullDiskUnderTheLogFileIsReportedOnce(t *testing.T) {
	t.Parallel()
	process := switchCommand(t, "bmx", append([]string{"run", "--log-file", "log"}, l2OverSocket()...)...)
	if err := os.Symlink("/dev/full", filepath.Join(process.Dir, "log.txt")); err != nil {
		t.Fatal(err)
	}
	d := startDaemonUntil(t, nil, process, "no space left on device")
	if out := d.stop(syscall.SIGTERM); strings.Count(out, "no space") != 1 || !strings.Contains(out, "cannot write log.txt") {
		t.Errorf("it said:\n%s", out)
	}
}

func TestTheLogShowsThePipelineAndWritesToTables(t *testing.T) {
	t.Parallel()
	d := runL2(t)
	if out, err := bmxctlCommand(t, "--socket", d.path("control"), "table_delete_by_key", "destinations", "2").CombinedOutput(); err == nil {
		t.Fatalf("there is no such entry, but: %s", out)
	}
	orPanic(bmxctlCommand(t, "--socket", d.path("control"), "table_clear", "destinations").Output())
	out := d.stop(syscall.SIGTERM)
	if strings.Contains(out, "table_delete_by_key") {
		t.Errorf("a refused write is logged in:\n%s", out)
	}
	for _, want := range []string{"pipeline set", "command: table_clear destinations"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}
