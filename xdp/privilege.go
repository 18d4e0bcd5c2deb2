package xdp

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/xdp/internal/mode"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

const grant = "run as root, or `setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep` on the binary"

var capabilityNames = map[int]string{
	unix.CAP_NET_RAW: "CAP_NET_RAW", unix.CAP_NET_ADMIN: "CAP_NET_ADMIN", unix.CAP_BPF: "CAP_BPF", unix.CAP_IPC_LOCK: "CAP_IPC_LOCK",
}

// xdpNeeds is what AF_XDP takes. It also takes CAP_IPC_LOCK, or a high limit on locked memory.
var xdpNeeds = []int{unix.CAP_NET_RAW, unix.CAP_NET_ADMIN, unix.CAP_BPF}

// lacking names those of the capabilities that the process does not have.
func lacking(capabilities ...int) string {
	var sets [2]unix.CapUserData
	if unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) != nil {
		return "" // the kernel will say when it is asked for something
	}
	has := func(c int) bool { return sets[c/32].Effective>>(c%32)&1 != 0 }
	var names []string
	for _, c := range capabilities {
		if !has(c) && (c != unix.CAP_BPF || !has(unix.CAP_SYS_ADMIN)) {
			names = append(names, capabilityNames[c])
		}
	}
	return strings.Join(names, ", ")
}

// checkPrivilege refuses a port that cannot work in any mode that the options allow.
func checkPrivilege(io IO) error {
	if io == AFXDP && lacking(xdpNeeds...) != "" || lacking(unix.CAP_NET_RAW) != "" {
		needs := xdpNeeds
		if io == AFPacket {
			needs = []int{unix.CAP_NET_RAW}
		}
		return fmt.Errorf("this process lacks %s: %s", lacking(needs...), grant)
	}
	return nil
}

// withRemedy adds what to do about a mode's failure, where that is known.
func withRemedy(err error) error {
	switch {
	case errors.Is(err, xsk.ErrLockedMemory):
		return fmt.Errorf("%w: grant CAP_IPC_LOCK, or raise `ulimit -l`", err)
	case errors.Is(err, mode.ErrOccupied):
		return fmt.Errorf("%w: for AF_XDP, remove that with `ip link set IFACE xdp off`", err)
	case errors.Is(err, unix.EPERM) && lacking(xdpNeeds...) != "":
		return fmt.Errorf("this process lacks %s: %s", lacking(xdpNeeds...), grant)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w: a container needs CAP_BPF in the host's user namespace, and leave to call bpf", err)
	case errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("%w: use a kernel built with CONFIG_XDP_SOCKETS", err)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w: stop the other program that uses the interface", err)
	}
	return err
}
