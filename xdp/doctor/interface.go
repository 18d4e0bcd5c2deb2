package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/driver"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

func (r *report) examineInterface(name string) error {
	d, err := device.Open(name)
	if err != nil {
		return err
	}
	defer d.Close()
	s, err := d.Usable()
	if err != nil {
		return err
	}
	r.heading("%s: driver %s, MTU %d, queues: %d receive, %d transmit", name, cmp.Or(d.Driver(), s.Kind), s.MTU, s.RxQueues, s.TxQueues)
	switch {
	case !s.Enabled:
		r.change("ip link set "+name+" up", "the link is down")
	case !s.Carrier:
		r.change("check the cable, or bring the other end up", "the link has no carrier")
	default:
		r.ok("the link is up")
	}
	if address := d.Address(); address != "" {
		r.change("use another interface, or ip address del "+address+" dev "+name,
			"warning: it has the IP address %s, and this machine would get no packets on it while it is a port", address)
	}
	_, isPort := device.LockHolder(s.Index)
	if ours, _ := bpf.IsRedirect(s.Program); ours || isPort {
		r.note("a bmx is running on it")
		s.Program = 0
	} else if s.Program != 0 {
		r.change("ip link set "+name+" xdp off", "it has an XDP program already (id %d)", s.Program)
	}
	if s.Shaper != "" && s.ToHost() {
		r.note("tc shapes it (%s), and af_xdp: would bypass that", s.Shaper)
	} else if s.Shaper != "" {
		r.change("unless it is to be shaped, tc qdisc del dev "+name+" root", "tc shapes it (%s), which AF_XDP would bypass", s.Shaper)
	}
	if s.ToHost() {
		r.ok("a port on it runs as af_packet, which takes and gives the far end's super-packets whole")
	} else {
		r.predictMode(name, d.NIC(s), s)
	}
	if s.Hardware() {
		r.examineHardware(name, d, s)
	}
	return nil
}

// predictMode makes a port's own choice, with the driver's word in place of a trial.
func (r *report) predictMode(name string, nic driver.NIC, s device.State) {
	if !nic.Says.Known {
		r.note("before Linux 6.3 drivers do not say what they can do; `bmx run` logs the mode that it gets")
		return
	}
	if !r.xdp {
		return
	}
	var refused mode.Refusals
	facts := mode.Facts{ZeroCopy: true, Jumbo: s.Jumbo(), Shaper: s.Shaper, Occupied: s.Program != 0}
	m, passedOver, _ := mode.Choose(facts, refused.Record(func(m mode.Mode) error {
		if m.MultiBuffer && !r.multiBuffer {
			return errors.New("this kernel's AF_XDP has no multi-buffer")
		}
		return nic.Refuses(m)
	}))
	why := strings.ReplaceAll(refused.Explain(m), "IFACE", name)
	switch {
	case m.ZeroCopy:
		r.ok("a port on it should run as %s", m)
	case passedOver != nil:
		r.note("a port on it should run as %s: %v", m, passedOver)
	case nic.Says.ZeroCopy || nic.Says.Native && !m.Native: // it could do better
		r.change(why, "a port on it should run as %s", m)
	default:
		r.note("a port on it should run as %s (%s)", m, why)
	}
}

func (r *report) examineHardware(name string, d *device.Device, s device.State) {
	cpus := runtime.NumCPU()
	queues := func(n int) string { return fmt.Sprintf("ethtool -L %s combined %d", name, n) }
	most := min(d.MaxQueues(), cpus)
	spread, _ := d.Spread()
	switch {
	case s.RxQueues > cpus && spread == 0:
		r.change(queues(cpus), "it has more queues than there are CPUs, and its flows cannot be steered to fewer")
	case s.RxQueues < most:
		r.note("one worker serves a queue; to use %d: %s", most, queues(most))
	case spread != 0 && spread < min(s.RxQueues, cpus):
		r.note("its flows go to only %d of its queues; to use all: ethtool -X %s default", spread, name)
	}
	// A zero-copy port lends each queue 4096 frames, of which the hardware should take half at most.
	if size, most := d.RxRing(); size < min(most, 1024) {
		r.change(fmt.Sprintf("ethtool -G %s rx %d", name, min(most, 2048)), "its receive ring of %d entries overflows in short bursts", size)
	}
	sys := "/sys/class/net/" + name
	if setting(sys+"/napi_defer_hard_irqs") == "0" || setting(sys+"/gro_flush_timeout") == "0" {
		r.note("for busy polling: echo 2 > %[1]s/napi_defer_hard_irqs; echo 200000 > %[1]s/gro_flush_timeout", sys)
	}
	if node := setting(sys + "/device/numa_node"); node != "" && node != "-1" {
		r.note("it is on NUMA node %s; keep workers there with --cpus %s", node, setting(sys+"/device/local_cpulist"))
	}
}
