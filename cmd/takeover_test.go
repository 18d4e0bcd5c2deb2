package cmd_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/internal/lab"
)

// signalAt has the form STEP:SIGNAL, and makes a successor send itself that signal at that step.
const signalAt = "BMX_TEST_SIGNAL_AT"

func init() {
	var signal syscall.Signal
	at, number, _ := strings.Cut(os.Getenv(signalAt), ":")
	if _, err := fmt.Sscan(number, &signal); err == nil {
		cmd.AtTakeOverStep(func(step string) {
			if step == at {
				_ = syscall.Kill(os.Getpid(), signal)
				select {}
			}
		})
	}
}

// site is a folder in which switches follow each other.
type site struct {
	t      *testing.T
	folder string
	in     *lab.Namespace // or nil
}

func newSite(t *testing.T) *site {
	s := &site{t: t, folder: orPanic(os.MkdirTemp("", "bmx"))} // short enough for a socket's path
	t.Cleanup(func() { os.RemoveAll(s.folder) })
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.folder, name) }

func (s *site) command(args ...string) *exec.Cmd {
	process := bmxCommand(s.t, append([]string{"run"}, args...)...)
	process.Dir, process.Env = s.folder, append(process.Env, "BMX_RUNTIME_DIR="+s.folder)
	return process
}

func (s *site) start(args ...string) *daemon {
	s.t.Helper()
	return startDaemon(s.t, s.in, s.command(args...))
}

// fail runs a switch that must not get ready, and returns what it said.
func (s *site) fail(process *exec.Cmd) string {
	s.t.Helper()
	var output strings.Builder
	process.Stdout, process.Stderr = &output, &output
	run := (*exec.Cmd).Run
	if s.in != nil {
		run = s.in.Run
	}
	if err := run(process); err == nil {
		s.t.Fatalf("it did not fail:\n%s", &output)
	}
	return output.String()
}

func (s *site) try(script string) (string, error) {
	client := bmxctlCommand(s.t)
	client.Dir, client.Env = s.folder, append(client.Env, "BMX_RUNTIME_DIR="+s.folder)
	client.Stdin = strings.NewReader(script + "\n")
	output, err := client.CombinedOutput()
	return string(output), err
}

func (s *site) run(script string) string {
	s.t.Helper()
	output, err := s.try(script)
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return output
}

// replace takes a switch over, and waits for it to end well.
func (s *site) replace(old *daemon, args ...string) *daemon {
	s.t.Helper()
	next := s.start(append(args, "--take-over")...)
	<-old.ended
	wantParts(s.t, old.stop(0), "taken over")
	return next
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

var (
	routerJSON     = inExamples("router/router.json")
	routerCommands = inExamples("router/commands.txt")
	sketchJSON     = inExamples("sketch/sketch.json")
)

func TestASuccessorGetsTheStateAndTheSockets(t *testing.T) {
	s := newSite(t)
	manager := orPanic(net.ListenUnixgram("unixgram", &net.UnixAddr{Name: s.path("systemd")}))
	defer manager.Close()
	args := []string{routerJSON, "--commands", routerCommands, "--grpc-server-addr", "unix:grpc", "--state-file", "state"}
	first := s.command(append(args, "--notifications-addr", "ipc://dropped")...)
	first.Env = append(first.Env, "NOTIFY_SOCKET="+s.path("systemd"))
	old := startDaemon(t, nil, first)
	const dump = "table_dump routes\nmc_dump"
	s.run("table_add routes via 10.9.0.0/16 => 2\nmc_mgrp_create 7")
	before, socket := s.run(dump), orPanic(os.Stat(s.path("grpc")))

	next := s.replace(old, args...)
	if after := s.run(dump); after != before {
		t.Errorf("the state was:\n%s\nand is:\n%s", before, after)
	}
	if now, err := os.Stat(s.path("grpc")); err != nil || !os.SameFile(now, socket) {
		t.Errorf("P4Runtime's socket is not the one that it was: %v", err)
	}
	orPanic(net.Dial("unix", s.path("grpc"))).Close()
	news := make([]byte, 100)
	for _, want := range []string{"READY=1", fmt.Sprint("MAINPID=", next.process.Process.Pid)} {
		if got := string(news[:orPanic(manager.Read(news))]); got != want {
			t.Errorf("systemd was told %q, want %q", got, want)
		}
	}

	last := s.replace(next) // without a program, it keeps the one that runs
	if after := s.run(dump); after != before {
		t.Errorf("the state was:\n%s\nand is:\n%s", before, after)
	}
	last.stop(syscall.SIGTERM)
	if left, _ := filepath.Glob(s.path("*")); len(left) != 2 {
		t.Errorf("want only the state and systemd's socket, but there are %v", left)
	}
}

func TestARefusedTakeOverChangesNothing(t *testing.T) {
	s := newSite(t)
	wantParts(t, s.fail(s.command("--take-over", routerJSON)), "no running switch")
	old := s.start(routerJSON, "--commands", routerCommands)
	for _, c := range []struct{ args, want string }{
		{sketchJSON, "2 entries of In.routes: the program has no such table"},
		{"--socket 0.sock --device-id 4", "has device id 0, not 4"},
		{"-i 1@no-such-link", "no-such-link"},
		{"--grpc-server-addr unix:gone/grpc", "gone/grpc"},
		{"--background " + sketchJSON, "--allow-loss"},
	} {
		wantParts(t, s.fail(s.command(append(strings.Fields(c.args), "--take-over")...)), c.want)
		wantParts(t, s.run("table_num_entries routes"), "2\n")
	}
	old.await("this switch goes on")
	s.run("load_new_config_file " + routerJSON)
	wantParts(t, s.fail(s.command("--take-over")), "run swap_configs first")
	s.run("swap_configs\ntable_add routes via 10.9.0.0/16 => 2")

	next := s.replace(old, sketchJSON, "--allow-loss")
	wantParts(t, next.stop(syscall.SIGTERM), "left behind 1 entry of In.routes")
}

func TestAnOlderSwitchIsToldWhichVersionsThereAre(t *testing.T) {
	s := newSite(t)
	defer s.start(routerJSON).stop(syscall.SIGTERM)
	conn := orPanic(net.Dial("unix", s.path("0.sock")))
	defer conn.Close()
	fmt.Fprintln(conn, `BMXT{"step":"hello","versions":[7,8]}`)
	reply := make([]byte, 1000)
	wantParts(t, string(reply[:orPanic(conn.Read(reply))]), `"failed"`, "speaks version 1", "[7 8]")
}

func TestWritesDuringATakeOverAreAppliedOnceOrRefused(t *testing.T) {
	s := newSite(t)
	current := s.start(routerJSON)
	applied, done := 0, make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for batch := 0; batch < 256; batch++ {
			var script strings.Builder
			for i := range 4000 {
				fmt.Fprintf(&script, "table_add routes via 10.%d.%d.%d/32 => 1\n", batch, i>>8, i&255)
			}
			output, _ := s.try(script.String())
			applied += strings.Count(output, "has been added")
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for range 3 {
		current = s.replace(current)
	}
	close(done)
	writer.Wait()
	if got := strings.TrimSpace(s.run("table_num_entries routes")); got != fmt.Sprint(applied) || applied == 0 {
		t.Errorf("%d writes were confirmed, and the table has %s entries", applied, got)
	}
	current.stop(syscall.SIGTERM)
}

func TestBackgroundReturnsOnceTheSuccessorIsReady(t *testing.T) {
	s := newSite(t)
	old := s.start(routerJSON, "--commands", routerCommands)
	if err := s.command("--take-over", "--background").Run(); err != nil {
		t.Fatal(err)
	}
	<-old.ended
	wantParts(t, s.run("table_num_entries routes"), "2\n")
	wantParts(t, s.start("--take-over").stop(syscall.SIGTERM), "took over") // which ends the one in the background
}

func TestTheStateFileOutlastsAStopAndACrash(t *testing.T) {
	s := newSite(t)
	args := []string{routerJSON, "--commands", routerCommands, "--state-file", "state"}
	first := s.start(args...)
	s.run("table_add routes via 10.9.0.0/16 => 2")
	first.stop(syscall.SIGTERM)

	second := s.start(append(args, "--state-interval", "10ms")...) // whose commands would now be duplicates
	wantParts(t, s.run("table_num_entries routes"), "3\n")
	s.run("mc_mgrp_create 4242")
	for !strings.Contains(string(orPanic(os.ReadFile(s.path("state")))), `"id":4242`) {
		time.Sleep(5 * time.Millisecond)
	}
	_ = second.process.Process.Kill()
	<-second.ended

	third := s.start("--no-p4", "--state-file", "state")
	wantParts(t, s.run("table_num_entries routes\nmc_dump"), "3\n", "4242")
	third.stop(syscall.SIGTERM)

	saved := string(orPanic(os.ReadFile(s.path("state"))))
	wantParts(t, s.fail(s.command(sketchJSON, "--state-file", "state")), "3 entries of In.routes", "--allow-loss")
	wantParts(t, s.fail(s.command(routerJSON, "--state-file", "gone/state")), "cannot write in gone")
	if string(orPanic(os.ReadFile(s.path("state")))) != saved {
		t.Error("a switch that did not start changed the file")
	}
}
