package cmd_test

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/lab"
)

func TestAnAddressOnAPortIsWarnedOf(t *testing.T) {
	t.Parallel()
	v := newVethLab(t, lab.Wire{})
	v.check(v.Switch.Netlink.AddrAdd(orPanic(v.Switch.Link("p1")), orPanic(netlink.ParseAddr("192.0.2.1/24"))))
	warning := regexp.MustCompile(`(?i)(warn|WRN).*192\.0\.2\.1/24`)
	for _, io := range []string{"auto", "af_xdp", "af_packet"} {
		output := startDaemon(t, v.Switch, v.router("--io", io)).stop(syscall.SIGTERM)
		if !warning.MatchString(output) || strings.Count(output, "IP address") != 1 {
			t.Errorf("%s: want one warning of the address:\n%s", io, output)
		}
	}
	var report strings.Builder
	doctor := bmxCommand(t, "doctor", "p1", "p2")
	doctor.Stdout = &report
	v.check(v.Switch.Run(doctor))
	if !warning.MatchString(report.String()) || strings.Count(report.String(), "IP address") != 1 {
		t.Errorf("want one warning of the address:\n%s", &report)
	}
}

func TestASecondSwitchOnAPortIsRefused(t *testing.T) {
	for _, modes := range [][2]string{{"af_packet", "af_packet"}, {"auto", "af_xdp"}, {"af_xdp", "af_packet"}} {
		t.Run(modes[0]+" then "+modes[1], func(t *testing.T) {
			t.Parallel()
			v := newVethLab(t, lab.Wire{})
			first := startDaemon(t, v.Switch, v.router("--io", modes[0]))
			output, finish := v.start(v.router("--io", modes[1]), "ready")
			v.expect(output, "another bmx port", fmt.Sprint("process ", first.process.Process.Pid))
			if _, err := finish(); err == nil {
				t.Error("the second switch ended well")
			}
			v.talk(1)
			v.check(first.process.Process.Kill())
			second := startDaemon(t, v.Switch, v.router("--io", modes[1]))
			v.talk(1)
			second.stop(syscall.SIGTERM)
		})
	}
}

// routerWithCommands starts a router that runs more commands after its own.
func (v *vethLab) routerWithCommands(commands string, flags ...string) *daemon {
	process := v.router(flags...)
	path := process.Dir + "/commands.txt"
	v.check(os.WriteFile(path, append(orPanic(os.ReadFile(path)), commands...), 0o644))
	return startDaemon(v.t, v.Switch, process)
}

func TestPortsThatAreAddedLaterGetTheModeThatTheyWouldAtTheStart(t *testing.T) {
	t.Parallel()
	v := newVethLab(t, lab.Wire{MTU: 9000})
	commands := "port_remove 1\nport_remove 2\n"
	const added = 6
	for i := range added {
		_, err := v.AddHost(lab.HostConfig{Port: fmt.Sprint("q", i)})
		v.check(err)
		commands += fmt.Sprintf("port_add q%d %d\n", i, 507+i)
	}
	d := v.routerWithCommands(commands+"port_add p1 1\nport_add p2 2\n", "--xdp-copy")
	v.talk(2)
	output := d.stop(syscall.SIGTERM)
	if strings.Count(output, "af_xdp native copy") != added+2 || strings.Count(output, "cannot send to") != 2 {
		t.Errorf("want every port on AF_XDP, and two warnings:\n%s", output)
	}
	v.expect(output, "port 511, since that number drops", "port 512, since its port numbers have 9 bits")
	v.expectRestored()
}

func TestPortsWith64QueuesTakeLittleMemory(t *testing.T) {
	t.Parallel()
	v := newVethLab(t, lab.Wire{Queues: 64})
	d := startDaemon(t, v.Switch, v.router("--io", "af_xdp", "--workers", "2"))
	v.talk(4)
	status := orPanic(os.ReadFile(fmt.Sprintf("/proc/%d/status", d.process.Process.Pid)))
	kilobytes := orPanic(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1])))
	t.Logf("the switch takes %d MB", kilobytes>>10)
	if kilobytes >= 256<<10 {
		t.Errorf("the switch takes %d MB", kilobytes>>10)
	}
	d.stop(syscall.SIGTERM)
}
