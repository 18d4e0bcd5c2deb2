package cmd_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lab"
)

// vethLab is the example router's two hosts, and the namespace for the switch between them.
type vethLab struct {
	*lab.Lab
	t      *testing.T
	h1, h2 *lab.Host
}

func newVethLab(t *testing.T, w lab.Wire) *vethLab {
	v := &vethLab{Lab: lab.ForTest(t), t: t}
	var err error
	v.h1, v.h2, err = v.RouterHosts(w)
	v.check(err)
	return v
}

func (v *vethLab) check(err error) {
	v.t.Helper()
	if err != nil {
		v.t.Fatal(err)
	}
}

// router returns a `bmx run` whose files any user can read.
func (v *vethLab) router(flags ...string) *exec.Cmd {
	folder, err := os.MkdirTemp("", "bmx")
	v.check(err)
	v.t.Cleanup(func() { _ = os.RemoveAll(folder) })
	v.check(os.Chmod(folder, 0o777))
	v.check(os.CopyFS(folder, os.DirFS("../examples/router")))
	process := bmxCommand(v.t, append([]string{"run", "-i", "1@p1", "-i", "2@p2", "--commands", "commands.txt",
		"router.json", "--socket", filepath.Join(folder, "socket")}, flags...)...)
	process.Dir = folder
	return process
}

// start returns the process's output up to the line that holds the text, and a function that
// returns the rest of it once the process has ended.
func (v *vethLab) start(process *exec.Cmd, until string) (output string, finish func() (string, error)) {
	pipe, err := process.StdoutPipe()
	v.check(err)
	process.Stderr = process.Stdout
	v.check(v.Switch.Start(process))
	watchdog := time.AfterFunc(2*time.Minute, func() { _ = process.Process.Kill() })
	v.t.Cleanup(func() { watchdog.Stop(); _ = process.Wait() })
	reader := bufio.NewReader(pipe)
	for line := ""; !strings.Contains(line, until) && err == nil; output += line {
		line, err = reader.ReadString('\n')
	}
	return output, func() (string, error) {
		rest, _ := io.ReadAll(reader)
		return string(rest), process.Wait()
	}
}

func (v *vethLab) expect(output string, parts ...string) {
	v.t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			v.t.Fatalf("the output lacks %q:\n%s", part, output)
		}
	}
}

func (v *vethLab) talk(flows int) {
	v.t.Helper()
	ctx, cancel := context.WithTimeout(v.t.Context(), time.Minute)
	defer cancel()
	_, err := v.h1.Ping(ctx, v.h2.Addr(), max(1500, v.h1.Wire.MTU)-28)
	v.check(err)
	for range flows {
		_, err = v.h1.TCP(ctx, v.h2, v.h2.Addr(), 1<<20)
		v.check(err)
		v.check(v.h2.UDP(ctx, v.h1, v.h1.Addr(), 1000))
	}
}

func (v *vethLab) expectRestored() {
	v.t.Helper()
	for _, name := range []string{"p1", "p2"} {
		link, err := v.Switch.Link(name)
		v.check(err)
		if a := link.Attrs(); a.Promisc != 0 || a.Xdp.Attached {
			v.t.Errorf("%s is left with promiscuity %d and XDP program %d", name, a.Promisc, a.Xdp.ProgId)
		}
	}
}

func TestTheRouterJoinsKernelHostsOverVeth(t *testing.T) {
	for _, test := range []struct {
		name  string
		wire  lab.Wire
		flags []string
		mode  string
		stop  os.Signal
	}{
		{"default offloads", lab.Wire{}, nil, "af_packet", syscall.SIGINT},
		{"two queues", lab.Wire{Queues: 2}, nil, "af_packet", syscall.SIGTERM},
		{"AF_XDP on two queues", lab.Wire{Queues: 2}, []string{"--io", "af_xdp"}, "af_xdp native copy", syscall.SIGTERM},
		{"jumbo frames", lab.Wire{MTU: 9500}, []string{"--workers", "2", "--io", "af_xdp"}, "af_xdp native copy", syscall.SIGTERM},
		{"generic mode", lab.Wire{}, []string{"--xdp-generic"}, "af_xdp generic copy", syscall.SIGTERM},
		{"busy polling", lab.Wire{}, []string{"--busy-poll"}, "af_xdp native copy", syscall.SIGTERM},
		{"AF_PACKET", lab.Wire{MTU: 9500}, []string{"--io", "af_packet"}, "af_packet", syscall.SIGTERM},
	} {
		t.Run(test.name, func(t *testing.T) {
			v := newVethLab(t, test.wire)
			process := v.router(test.flags...)
			output, finish := v.start(process, " ready")
			v.expect(output, test.mode, fmt.Sprint("queues=", max(1, test.wire.Queues)), " ready")
			v.talk(1 + 4*test.wire.Queues) // each flow picks its own queue
			v.check(process.Process.Signal(test.stop))
			totals, err := finish()
			v.check(err)
			v.expect(totals, "received", "dropped")
			v.expectRestored()
		})
	}
}

func TestARestartWorksAtOnceAfterAKill(t *testing.T) {
	v := newVethLab(t, lab.Wire{Queues: 2})
	var finish func() (string, error)
	for range 3 {
		process := v.router("--xdp-copy")
		var output string
		output, finish = v.start(process, " ready") // its predecessor may still be dying
		if strings.Count(output, "af_xdp native copy") != 2 {
			t.Fatalf("want two AF_XDP ports:\n%s", output)
		}
		v.talk(1)
		v.check(process.Process.Kill())
	}
	_, _ = finish()
	v.expectRestored()
}

func TestAnOrdinaryUserNeedsOnlyTheNamedCapabilities(t *testing.T) {
	const raw, admin, bpf, lock = unix.CAP_NET_RAW, unix.CAP_NET_ADMIN, unix.CAP_BPF, unix.CAP_IPC_LOCK
	var limit unix.Rlimit // which the switches inherit
	if unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) != nil || unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Max: limit.Max}) != nil {
		t.Fatal("the limit on locked memory could not be lowered")
	}
	t.Cleanup(func() { _ = unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit) })
	for _, test := range []struct {
		name         string
		capabilities []uintptr
		io           string
		runs         bool
		want         []string
	}{
		{"all four", []uintptr{raw, admin, bpf, lock}, "af_xdp", true, []string{"af_xdp native copy"}},
		{"raw sockets alone", []uintptr{raw}, "auto", true, []string{"using AF_PACKET", "lacks CAP_NET_ADMIN, CAP_BPF", "setcap"}},
		{"no locked memory", []uintptr{raw, admin, bpf}, "auto", true, []string{"using AF_PACKET", "grant CAP_IPC_LOCK"}},
		{"too few for AF_XDP", []uintptr{raw, admin}, "af_xdp", false, []string{"lacks CAP_BPF", "setcap"}},
		{"none", nil, "auto", false, []string{"lacks CAP_NET_RAW", "setcap"}},
	} {
		t.Run(test.name, func(t *testing.T) {
			v := newVethLab(t, lab.Wire{})
			process := v.router("--io", test.io, "--xdp-copy")
			const nobody = 65534
			process.Path = "/proc/self/exe" // the test binary's folder is closed to other users
			process.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}, AmbientCaps: test.capabilities}
			output, finish := v.start(process, " ready")
			v.expect(output, test.want...)
			if test.runs {
				v.talk(1)
			} else if _, err := finish(); err == nil || strings.Count(output, "\n") != 1 {
				t.Errorf("want one line and a failure, got %v and:\n%s", err, output)
			}
		})
	}
}

func TestTheDemoPrintsItsRates(t *testing.T) {
	v := newVethLab(t, lab.Wire{})
	process := bmxCommand(t, "demo", "--duration", "200ms")
	process.Env = append(process.Env, "PATH=") // it needs no other program
	output, finish := v.start(process, "are gone")
	_, err := finish()
	v.expect(output, "af_packet", "af_xdp", "5 answered", "Gbit/s", "Mpps")
	v.check(err)
}

func TestTheDemoStopsAtAnInterrupt(t *testing.T) {
	v := newVethLab(t, lab.Wire{})
	process := bmxCommand(t, "demo", "--duration", "10m")
	_, finish := v.start(process, "answered")
	v.check(process.Process.Signal(syscall.SIGINT))
	rest, err := finish()
	v.expect(rest, "Interrupted")
	v.check(err)
}

func TestDoctorFailsForAnInterfaceThatIsNotThere(t *testing.T) {
	out, errs, status := runBMX(t, "", "doctor", "nosuch0")
	if status != 1 || !strings.Contains(out, "kernel") || !strings.Contains(errs, `"nosuch0": no such interface`) {
		t.Errorf("status %d, output %q and %q", status, out, errs)
	}
}
