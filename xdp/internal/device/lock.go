package device

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// Lock marks an interface as a port of some bmx. It is an abstract Unix socket, since such a name
// belongs to a network namespace and goes with its process. The zero value holds nothing.
type Lock struct{ Index, FD int }

func lockAddress(ifindex int) *unix.SockaddrUnix {
	return &unix.SockaddrUnix{Name: fmt.Sprintf("@bmx/interface/%d", ifindex)}
}

func unixSocket() (int, error) {
	return unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
}

// TryLock locks an interface of the calling thread's namespace. Where there can be no such socket, the
// lock is neither held nor taken.
func TryLock(ifindex int) (l Lock, taken bool) {
	fd, err := unixSocket()
	if err != nil {
		return Lock{}, false
	}
	err = unix.Bind(fd, lockAddress(ifindex))
	if err == nil {
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if err != nil {
		_ = unix.Close(fd)
		return Lock{}, err == unix.EADDRINUSE //nolint:errorlint // a system call's own error
	}
	return Lock{ifindex, fd}, false
}

// LockHolder returns the process that made an interface's lock. Anyone can take such a name, so only
// root and this user count: otherwise any user could keep a switch from starting.
func LockHolder(ifindex int) (pid int, held bool) {
	fd, err := unixSocket()
	if err != nil {
		return 0, false
	}
	defer unix.Close(fd)
	if unix.Connect(fd, lockAddress(ifindex)) != nil {
		return 0, false
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return 0, false
	}
	return int(peer.Pid), peer.Uid == 0 || int(peer.Uid) == os.Geteuid()
}

// Close lets go of the lock.
func (l *Lock) Close() {
	if l.Index != 0 {
		_ = unix.Close(l.FD)
	}
	*l = Lock{}
}
