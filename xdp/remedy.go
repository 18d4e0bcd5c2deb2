package xdp

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/xdp/internal/mode"
	"github.com/bmx-switch/bmx/xdp/internal/privilege"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// checkPrivilege refuses a port that cannot work in any mode that the options allow.
func checkPrivilege(io IO) error {
	needs := privilege.ForXDP
	if io == AFPacket {
		needs = privilege.ForPacket
	}
	lacking := privilege.Lacking(needs...)
	if lacking == "" || io == Auto && privilege.Lacking(privilege.ForPacket...) == "" {
		return nil
	}
	return fmt.Errorf("this process lacks %s: %s", lacking, privilege.Grant)
}

// withRemedy adds what to do about a mode's failure, where that is known.
func withRemedy(err error) error {
	switch {
	case errors.Is(err, xsk.ErrLockedMemory):
		return fmt.Errorf("%w: grant CAP_IPC_LOCK, or raise `ulimit -l`", err)
	case errors.Is(err, mode.ErrOccupied):
		return fmt.Errorf("%w: for AF_XDP, remove that with `ip link set IFACE xdp off`", err)
	case errors.Is(err, unix.EPERM) && privilege.Lacking(privilege.ForXDP...) != "":
		return fmt.Errorf("this process lacks %s: %s", privilege.Lacking(privilege.ForXDP...), privilege.Grant)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%w: a container needs CAP_BPF in the host's user namespace, and leave to call bpf", err)
	case errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("%w: use a kernel built with CONFIG_XDP_SOCKETS", err)
	case errors.Is(err, unix.ENOSPC):
		return errors.New("it has fewer receive queues than its peer has transmit queues: match them with `ethtool -L`")
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w: stop the other program that uses the interface", err)
	}
	return err
}
