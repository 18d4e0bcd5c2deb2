package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/xdp/internal/device"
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
	if s.Program != 0 {
		if ours, _ := bpf.IsRedirect(s.Program); ours {
			r.note("a bmx is running on it")
			s.Program = 0
		} else {
			r.change("ip link set "+name+" xdp off", "it has an XDP program already (id %d)", s.Program)
		}
	}
	if s.Shaper != "" && s.ToHost() {
		r.note("tc shapes it (%s), and af_xdp: would bypass that", s.Shaper)
	} else if s.Shaper != "" {
		r.change("unless it is to be shaped, tc qdisc del dev "+name+" root", "tc shapes it (%s), which AF_XDP would bypass", s.Shaper)
	}
	if s.ToHost() {
		r.ok("a port on it runs as af_packet, which takes and gives the far end's super-packets whole")
	} else {
		r.predictMode(d, s)
	}
	if s.Hardware() {
		r.examineHardware(name, d, s)
	}
	return nil
}

// predictMode makes a port's own choice, with the driver's word in place of a trial.
func (r *report) predictMode(d *device.Device, s device.State) {
	can, err := d.Abilities(s.Index)
	if err != nil {
		r.note("before Linux 6.3 drivers do not say what they can do; `bmx run` logs the mode that it gets")
		return
	}
	switch {
	case can.ZeroCopy:
		r.ok("the driver has native XDP and zero-copy")
	case can.Native:
		r.note("the driver has native XDP but no zero-copy, so the kernel copies each packet")
	default:
		r.note("the driver has no native XDP; for full speed use a NIC with zero-copy, such as i40e, ice or mlx5")
	}
	if !r.xdp {
		return
	}
	facts := mode.Facts{ZeroCopy: can.ZeroCopy, Jumbo: s.Jumbo(), Veth: s.Kind == "veth", Shaper: s.Shaper, Occupied: s.Program != 0}
	m, _, _ := mode.Choose(facts, func(m mode.Mode) error {
		if m.MultiBuffer && !r.multiBuffer || m.Native && !can.Native ||
			s.Jumbo() && (m.Native && !can.NativeJumbo || m.ZeroCopy && !can.ZeroCopyJumbo) {
			return errors.ErrUnsupported
		}
		return nil
	})
	r.note("a port on it should run as %s", m)
	if s.Jumbo() && m.XDP && (can.ZeroCopy && !m.ZeroCopy || can.Native && !m.Native) {
		r.change("use an MTU of 1500", "with jumbo frames the driver cannot use its fastest mode")
	}
}

func (r *report) examineHardware(name string, d *device.Device, s device.State) {
	cpus := runtime.NumCPU()
	queues := func(n int) string { return fmt.Sprintf("ethtool -L %s combined %d", name, n) }
	if most := min(d.MaxQueues(), cpus); s.RxQueues > cpus {
		r.change(queues(cpus), "it has more queues than there are CPUs, and each pins its own frames")
	} else if s.RxQueues < most {
		r.note("one worker serves a queue; to use %d: %s", most, queues(most))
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
	if d.HasAddress() {
		r.note("this machine has an address on it, and would get no traffic there while AF_XDP runs")
	}
}
