// Package privilege says which capabilities a port needs, and which of them the process lacks.
package privilege

import (
	"strings"

	"golang.org/x/sys/unix"
)

// Grant is the remedy for a missing capability.
const Grant = "run as root, or `setcap cap_net_raw,cap_net_admin,cap_bpf,cap_ipc_lock+ep` on the binary"

var capabilityNames = map[int]string{
	unix.CAP_NET_RAW: "CAP_NET_RAW", unix.CAP_NET_ADMIN: "CAP_NET_ADMIN", unix.CAP_BPF: "CAP_BPF", unix.CAP_IPC_LOCK: "CAP_IPC_LOCK",
}

// ForXDP is what AF_XDP takes. It also takes CAP_IPC_LOCK, or a high limit on locked memory.
var ForXDP = []int{unix.CAP_NET_RAW, unix.CAP_NET_ADMIN, unix.CAP_BPF}

// Lacking names those of the capabilities that the process does not have.
func Lacking(capabilities ...int) string {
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

// ForPacket is what AF_PACKET takes.
var ForPacket = []int{unix.CAP_NET_RAW}
