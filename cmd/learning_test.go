//go:build interop

package cmd_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// The example controller uses python3-thrift and libnanomsg, so this also holds bmx against both.
func TestTheExampleControllerMakesALearningSwitch(t *testing.T) {
	stubs := t.TempDir()
	for _, idl := range orPanic(filepath.Glob("../ctl/thrift/idl/*.thrift")) {
		if out, err := exec.Command("thrift", "--gen", "py", "-out", stubs, idl).CombinedOutput(); err != nil {
			t.Fatalf("thrift %s: %v\n%s", idl, err, out)
		}
	}
	for transport, address := range map[string]string{"ipc": "ipc://" + filepath.Join(stubs, "n"), "tcp": "tcp://127.0.0.1:10001"} {
		t.Run(transport, func(t *testing.T) {
			network := lab.ForTest(t)
			process := switchCommand(t, "simple_switch", inExamples("l2/l2.json"))
			process.Args = append(process.Args, "--notifications-addr", address)
			var hosts []*lab.Host
			for n := byte(1); n <= 3; n++ {
				hosts = append(hosts, orPanic(network.AddHost(lab.HostConfig{Port: fmt.Sprint("p", n), MAC: net.HardwareAddr{2, 0, 0, 0, 0, n},
					Addresses: []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, 0, n}), 24)}})))
				process.Args = append(process.Args, "-i", fmt.Sprintf("%d@p%d", n, n))
			}
			startDaemon(t, network.Switch, process)
			learnAndForget(t, network, hosts, stubs)
		})
	}
}

func learnAndForget(t *testing.T, network *lab.Lab, hosts []*lab.Host, stubs string) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	startController := func(args ...string) *daemon {
		script := exec.CommandContext(ctx, inExamples("l2/controller.py"), args...)
		script.Env = append(os.Environ(), "PYTHONPATH="+stubs)
		return startDaemon(t, network.Switch, script)
	}
	// A subscription takes effect some time after nn_connect returns, so one ping may not be enough.
	pingUntilLearned := func(controller *daemon) {
		for !strings.Contains(controller.text(), "00:01 on port 1") || !strings.Contains(controller.text(), "00:02 on port 2") {
			if _, err := hosts[0].Ping(ctx, hosts[1].Addr(), 56); err != nil {
				t.Fatalf("%v, after:\n%s", err, controller.text())
			}
		}
	}
	controller := startController()
	pingUntilLearned(controller)

	// The third host must get a broadcast, and not the frame for a known station that went before it.
	sender, bystander := orPanic(hosts[0].Raw(lab.HostInterface)), orPanic(hosts[2].Raw(lab.HostInterface))
	defer sender.Close()
	defer bystander.Close()
	for _, frame := range []string{toStation2, strings.Repeat("\xff", 6) + toStation2[6:]} {
		if err := sender.Send([]byte(frame)); err != nil {
			t.Fatal(err)
		}
	}
	for frame := ""; !strings.Contains(frame, "hello"); {
		frame = string(orPanic(bystander.Receive(ctx)))
		if strings.HasPrefix(frame, toStation2) {
			t.Fatal("a frame for a learned station was flooded")
		}
	}

	_ = controller.process.Process.Kill()
	<-controller.ended
	controller = startController("--idle", "0.1")
	pingUntilLearned(controller)
	controller.await("forgot 02:00:00:00:00:01")
}
