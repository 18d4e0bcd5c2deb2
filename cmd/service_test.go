//go:build guest

package cmd_test

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/guest"
	"github.com/bmx-switch/bmx/internal/lab"
)

// systemdFiles returns this machine's systemd, with its libraries, by their paths in a guest.
func systemdFiles(t *testing.T) map[string]string {
	files := map[string]string{}
	for _, name := range []string{"systemd", "systemctl", "/usr/lib/systemd/systemd-executor"} {
		path, err := exec.LookPath(name)
		if err != nil && strings.HasSuffix(name, "executor") {
			continue // only systemd 255 and later have it
		}
		must(t, err)
		files[path] = path
		for _, library := range regexp.MustCompile(`/\S+`).FindAllString(string(orPanic(exec.Command("ldd", path).Output())), -1) {
			files[library] = library
		}
	}
	return files
}

// systemd runs as process 1 of a namespace, and inNamespace is a shell's function that runs a command beside it.
const (
	startSystemd = `
		mkdir -p /run /sys/fs/cgroup /var/lib /usr/bin /home
		mount -t tmpfs run /run; mount -t cgroup2 cgroup /sys/fs/cgroup
		echo 'root:x:0:0::/:/bin/sh' > /etc/passwd; echo ID=test > /etc/os-release
		for unit in sysinit basic shutdown; do printf '[Unit]\nDefaultDependencies=no\n' > /etc/systemd/system/$unit.target; done
		mkdir /etc/systemd/system/bmx.service.d
		printf '[Service]\nStandardOutput=append:/run/log\n' > /etc/systemd/system/bmx.service.d/log.conf
		echo 'BMX_ARGS="-i 1@nic --state-file state --commands /commands.txt /router.json"' > /etc/default/bmx
		ln -s /bin/bmx /usr/bin/bmx
		container=test exec unshare -p -f --mount-proc /usr/bin/systemd --system --unit=basic.target --log-target=null`
	inNamespace = `beside() { nsenter -t $(pidof systemd) -p -m "$@"; }; PATH=$PATH:/usr/bin; `
)

func TestInAGuestSystemdReloadsAndUpgradesTheService(t *testing.T) {
	l := lab.ForTest(t)
	files := systemdFiles(t)
	files["/etc/systemd/system/bmx.service"], files["/etc/default/bmx"] = "../scripts/packaging/bmx.service", "../scripts/packaging/bmx.default"
	files["/postinst"], files["/router.json"], files["/commands.txt"] = "../scripts/packaging/postinst", routerJSON, routerCommands
	g := guest.Boot(t, l, guest.Config{
		Programs: guest.Switch, Files: files,
		NICs: []guest.NIC{{Name: "nic", Driver: guest.Virtio, Tap: lab.End{Namespace: l.Switch, Name: "tap0"}}},
	})
	manager, err := g.Start(startSystemd)
	must(t, err)
	run := func(script string) string {
		t.Helper()
		output, err := g.Run(inNamespace + script)
		if err != nil {
			log, _ := g.Run(inNamespace + "cat /run/log; beside systemctl status bmx")
			t.Fatalf("%s: %v\n%s\n%s", script, err, manager.Output(), log)
		}
		return strings.TrimSpace(output)
	}
	run("for i in $(seq 600); do [ -e /run/systemd/private ] && break; sleep 0.1; done; beside systemctl start bmx")
	run("bmxctl 'table_add routes via 10.9.0.0/16 => 2'")

	const mainPID = "beside systemctl show --property MainPID --value bmx"
	for _, step := range []struct {
		script   string
		replaces bool
	}{
		{"beside systemctl reload bmx", true},
		{"beside sh /postinst configure 0.1.0", true},
		{"mv /router.json /kept; ! beside systemctl reload bmx && mv /kept /router.json", false},
		{"beside systemctl restart bmx", true},
	} {
		before := run(mainPID)
		run(step.script)
		run("while [ $(pidof bmx | wc -w) != 1 ]; do sleep 0.1; done; beside systemctl is-active bmx")
		if after := run(mainPID); after == "0" || (after != before) != step.replaces {
			t.Errorf("%s: the main process was %s and is %s", step.script, before, after)
		}
		wantParts(t, run("bmxctl table_num_entries routes; beside systemctl show --property NRestarts bmx"), "3\n", "NRestarts=0")
	}
	run("beside systemctl stop bmx; ! pidof bmx")
}
