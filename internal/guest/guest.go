// Package guest boots Linux under QEMU for tests, so that they meet real drivers and may crash a
// kernel. The processor is emulated, so a guest shows what is correct and says nothing of speed.
//
// Its only network is taps in a lab's namespaces. QEMU, the kernels and the guest's tools (BusyBox
// and ethtool) come from this machine's Debian mirror, and are unpacked in a cache folder.
package guest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/guest/agent"
	"github.com/bmx-switch/bmx/internal/lab"
)

// Patience is how long any one step in a guest may take. It allows for a very busy machine.
const Patience = 5 * time.Minute

// Switch is the Config.Programs of a guest that runs the switch.
var Switch = []string{module + "/cmd/bmx", module + "/cmd/bmxctl"}

// Config describes a guest.
type Config struct {
	Kernel   Kernel // NewKernel if empty
	CPUs     int    // 0 means 2
	NICs     []NIC
	Programs []string          // Go packages to build into /bin
	Files    map[string]string // by their path in the guest, files of this machine
	Modules  []string          // to load, beside the NICs' drivers
}

// Guest is a running guest. Any goroutine may use it.
type Guest struct {
	agent   *rpc.Client
	monitor *monitor
	console string // the path of what the kernel has printed
}

// Boot returns a guest whose NICs have their links up, with no addresses and no IPv6. When the test
// ends the guest is stopped, and the test fails if its kernel has warned or crashed.
func Boot(t testing.TB, l *lab.Lab, c Config) *Guest {
	t.Helper()
	g := new(Guest)
	if err := g.start(t, l, c); err != nil {
		t.Fatalf("starting the guest: %v", err)
	}
	var names []string
	script := "set -e\n"
	for i, n := range c.NICs {
		names = append(names, n.Name)
		script += fmt.Sprintf("nameif %s %s; ip link set %[1]s up\n", n.Name, MAC(i))
	}
	g.Must(t, script)
	g.AwaitCarrier(t, names...)
	return g
}

func (g *Guest) start(t testing.TB, l *lab.Lab, c Config) error {
	folder := t.TempDir()
	g.console = filepath.Join(folder, "console")
	qemu, err := g.command(folder, c)
	if err != nil {
		return err
	}
	defer func() {
		for _, file := range qemu.ExtraFiles {
			file.Close()
		}
	}()
	agentSocket, err := addSocket(qemu, "agent")
	if err != nil {
		return err
	}
	g.agent = rpc.NewClient(agentSocket)
	t.Cleanup(func() { g.agent.Close() })
	monitorSocket, err := addSocket(qemu, "monitor")
	if err != nil {
		return err
	}
	t.Cleanup(func() { monitorSocket.Close() })
	for i, n := range c.NICs {
		qemu.Args = append(qemu.Args, n.arguments(i, nextFD(qemu))...)
		queues, err := n.openTap()
		qemu.ExtraFiles = append(qemu.ExtraFiles, queues...)
		if err != nil {
			return err
		}
	}
	var complaints strings.Builder
	qemu.Stderr = &complaints
	isolated, err := l.NewNamespace()
	if err != nil {
		return err
	}
	if err := isolated.Start(qemu); err != nil {
		return err
	}
	t.Cleanup(func() {
		g.flushConsole()
		_ = qemu.Process.Kill() // it may have ended
		_ = qemu.Wait()
		if err := g.KernelFault(); err != nil {
			t.Error(err)
		} else if t.Failed() {
			t.Logf("QEMU: %s\nThe console ends:\n%s", &complaints, lastLines(g.Console(), 40))
		}
	})
	g.monitor = newMonitor(monitorSocket)
	return nil
}

// command returns QEMU's command, without the NICs and the sockets.
func (g *Guest) command(folder string, c Config) (*exec.Cmd, error) {
	tools, err := unpackedTools()
	if err != nil {
		return nil, err
	}
	im := image{root: filepath.Join(folder, "root"), tools: tools}
	im.kernel, err = unpackedKernel(cmp.Or(c.Kernel, NewKernel))
	if err != nil {
		return nil, err
	}
	vmlinuz, err := im.vmlinuz()
	if err != nil {
		return nil, err
	}
	initramfs := filepath.Join(folder, "initramfs")
	if err := im.pack(c, initramfs); err != nil {
		return nil, err
	}
	// The watchdogs are off because they take a busy host for a stuck guest.
	const parameters = "console=ttyS0 rdinit=/bin/init panic=-1 mitigations=off cryptomgr.notests " +
		"nowatchdog no_timer_check tsc=reliable rcupdate.rcu_cpu_stall_suppress=1 ipv6.disable_ipv6=1"
	// As a module, virtio_net gives the device a wrong physical address for the zeros that start each
	// zero-copy packet, and packets are lost once that page is used. This puts it where nothing writes.
	const zerosForVirtio = " nokaslr memmap=64M$1G"
	in := func(path string) string { return filepath.Join(tools, path) }
	return exec.Command(in(libraries+"/"+loader), "--library-path", in(libraries), in("usr/bin/qemu-system-x86_64"),
		"-L", in("usr/share/qemu"), "-L", in("usr/share/seabios"),
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none",
		"-accel", "tcg,thread=multi,tb-size=256", "-M", "q35,sata=off,smbus=off,i8042=off", "-cpu", "Nehalem",
		"-smp", fmt.Sprint(cmp.Or(c.CPUs, 2)), "-m", "1536",
		"-kernel", vmlinuz, "-initrd", initramfs, "-append", parameters+zerosForVirtio, "-serial", "file:"+g.console,
		"-device", "virtio-serial-pci", "-device", "virtserialport,chardev=agent", "-mon", "chardev=monitor,mode=control",
	), nil
}

func nextFD(cmd *exec.Cmd) int { return 3 + len(cmd.ExtraFiles) }

// addSocket gives QEMU a character device, and returns the other end.
func addSocket(qemu *exec.Cmd, name string) (*os.File, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	qemu.Args = append(qemu.Args, "-chardev", fmt.Sprintf("socket,id=%s,fd=%d", name, nextFD(qemu)))
	qemu.ExtraFiles = append(qemu.ExtraFiles, os.NewFile(uintptr(pair[0]), name))
	return os.NewFile(uintptr(pair[1]), name), nil
}

func (g *Guest) call(method string, args, reply any) error {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	select {
	case call := <-g.agent.Go(agent.Name+"."+method, args, reply, nil).Done:
		if call.Error != nil {
			return fmt.Errorf("the guest's agent: %w", call.Error)
		}
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the guest has not answered in %v", Patience)
	}
}

// WriteFile makes a file in the guest.
func (g *Guest) WriteFile(path string, data []byte) error {
	return g.call("WriteFile", agent.File{Path: path, Data: data}, new(bool))
}

// AwaitCarrier returns once the NICs have their links, which takes an igb some seconds.
func (g *Guest) AwaitCarrier(t testing.TB, nics ...string) {
	t.Helper()
	for _, name := range nics {
		g.Must(t, fmt.Sprintf(`until read c < /sys/class/net/%s/carrier && [ "$c" = 1 ]; do sleep 0.2; done`, name))
	}
}

// Console returns all that the kernel has printed.
func (g *Guest) Console() string {
	text, _ := os.ReadFile(g.console) // there is none if QEMU did not start
	return string(text)
}

// flushConsole waits until the console has all that the kernel has logged, which it prints in the background.
func (g *Guest) flushConsole() {
	const mark = "the test has ended"
	if g.KernelFault() != nil {
		return
	}
	if _, err := g.Run("echo '<3>" + mark + "' > /dev/kmsg"); err != nil {
		return
	}
	for end := time.Now().Add(Patience); !strings.Contains(g.Console(), mark) && time.Now().Before(end); {
		time.Sleep(10 * time.Millisecond)
	}
}

var kernelFault = regexp.MustCompile(`WARNING:|BUG:|Oops|Call Trace:|Kernel panic|general protection|NETDEV WATCHDOG|Unit Hang`)

// KernelFault returns the kernel's first warning or crash, if there has been one.
func (g *Guest) KernelFault() error {
	console := g.Console()
	at := kernelFault.FindStringIndex(console)
	if at == nil {
		return nil
	}
	report := lastLines(console[:at[0]], 10) + console[at[0]:min(at[0]+6000, len(console))]
	return errors.New("the guest's kernel has a fault:\n" + report)
}

func lastLines(text string, n int) string {
	lines := strings.SplitAfter(text, "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "")
}
