package cmd_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/bmx-switch/bmx/internal/lab"
)

func TestAPrefixChoosesThePortsKindWhateverTheFlagSays(t *testing.T) {
	v := newVethLab(t, lab.Wire{})
	d := startDaemon(t, v.Switch, switchCommand(t, "bmx", "run", "--io", "af_packet", "-i", "1@af_xdp:p1", "-i", "2@p2",
		"--commands", inExamples("router/commands.txt"), inExamples("router/router.json")))
	v.talk(1)
	log := d.stop(syscall.SIGTERM)
	for _, want := range []string{`interface=p1 mode="af_xdp`, `interface=p2 mode=af_packet`} {
		if !strings.Contains(log, want) {
			t.Errorf("no %s in:\n%s", want, log)
		}
	}
}

func TestABadKindIsRefused(t *testing.T) {
	v := newVethLab(t, lab.Wire{})
	for port, want := range map[string]string{
		"3@xpd:p1":           `"xpd" is not a kind of port (the kinds are af_packet, af_xdp, auto`,
		"3@af_xdp:":          `"af_xdp:" has no name after its kind`,
		"3@AF-PACKET:nosuch": `interface "nosuch": no such interface`,
	} {
		output, finish := v.start(v.router("-i", port), "ready")
		v.expect(output, want)
		if _, err := finish(); err == nil {
			t.Errorf("%s was accepted", port)
		}
	}
}
