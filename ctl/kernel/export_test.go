package kernel

import (
	"testing"

	"golang.org/x/sys/unix"
)

// ShrinkSocket leaves room for only a few announcements.
func ShrinkSocket(t *testing.T, f *Follower) {
	raw, err := f.listener.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, 0) })
	}
	if err != nil {
		t.Fatal(err)
	}
}
