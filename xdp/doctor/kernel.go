package doctor

import (
	"errors"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/xdp/internal/privilege"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

func (r *report) examineKernel() {
	var system unix.Utsname
	_ = unix.Uname(&system) // it fails only for a bad address
	r.heading("Linux kernel %s, %s, %d CPUs", unix.ByteSliceToString(system.Release[:]), runtime.GOARCH, runtime.NumCPU())

	if lacking := privilege.Lacking(privilege.ForXDP...); lacking != "" {
		r.change(privilege.Grant, "this process lacks %s, so AF_XDP could not be tried", lacking)
	} else {
		r.ok("this process has CAP_NET_RAW, CAP_NET_ADMIN and CAP_BPF")
		r.examineXDP()
	}

	const enough = 64 << 20
	var limit unix.Rlimit
	if privilege.Lacking(unix.CAP_IPC_LOCK) != "" && unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit) == nil && limit.Cur < enough {
		r.change("grant CAP_IPC_LOCK, or `ulimit -l unlimited`", "only %d KiB may be locked, which AF_XDP's frames may exceed", limit.Cur>>10)
	} else {
		r.ok("frames can be locked in memory")
	}
	if setting("/proc/sys/net/core/bpf_jit_enable") == "0" {
		r.change("sysctl net.core.bpf_jit_enable=1", "BPF programs are interpreted")
	}
	const hugePages = "/sys/kernel/mm/transparent_hugepage/enabled"
	if state := setting(hugePages); strings.Contains(state, "[never]") {
		r.change("echo madvise > "+hugePages, "frames and big tables get no huge pages")
	} else if state != "" {
		r.ok("frames and big tables can get huge pages")
	}
	if governor := setting("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor"); governor != "" && governor != "performance" {
		r.change("cpupower frequency-set -g performance", "the CPU governor is %s", governor)
	}
}

func (r *report) examineXDP() {
	multiBuffer, err := xsk.Supported()
	if errors.Is(err, unix.EAFNOSUPPORT) {
		r.change("use a kernel built with CONFIG_XDP_SOCKETS", "there is no AF_XDP, so ports use AF_PACKET")
		return
	}
	if err == nil {
		r.tags, err = bpf.Probe()
	}
	if err != nil {
		r.change("use Linux 5.11 or later; in a container, grant CAP_BPF and allow the bpf system call", "AF_XDP cannot serve, so ports use AF_PACKET: %v", err)
		return
	}
	r.xdp, r.multiBuffer = true, multiBuffer
	r.ok("AF_XDP sockets open, and the XDP program loads")
	if multiBuffer {
		r.ok("AF_XDP carries jumbo frames (multi-buffer)")
	} else {
		r.change("use Linux 6.6 or later", "AF_XDP has no multi-buffer, so ports with jumbo frames use AF_PACKET")
	}
	if r.tags {
		r.ok("VLAN tags that a veth's peer strips can be put back")
	} else {
		r.change("use Linux 6.8 or later with BTF, or `ethtool -K PEER txvlan off`", "AF_XDP loses VLAN tags that a veth's peer strips")
	}
}
