package device

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Watcher hears of changes to the links and qdiscs of a namespace.
type Watcher struct {
	socket *os.File
	buffer []byte
}

// Watch starts listening.
func (d *Device) Watch() (*Watcher, error) {
	var fd int
	err := d.Within(func() (err error) {
		fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC}); err != nil {
			_ = unix.Close(fd)
		}
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("watching for changes: %w", err)
	}
	return &Watcher{socket: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, 8<<10)}, nil
}

// Wait reports whether something may have happened, before the timeout, to the interface with that
// index, or to any if that is 0. It fails only once the watcher is closed.
func (w *Watcher) Wait(ifindex int, timeout time.Duration) (changed bool, err error) {
	if err := w.socket.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return false, err
	}
	for {
		n, err := w.socket.Read(w.buffer)
		switch {
		case errors.Is(err, os.ErrClosed):
			return false, err
		case os.IsTimeout(err):
			return false, nil
		case err != nil || ifindex == 0 || concerns(w.buffer[:n], ifindex): // an error means lost messages
			return true, nil
		}
	}
}

func concerns(data []byte, ifindex int) bool {
	messages, err := syscall.ParseNetlinkMessage(data)
	for _, m := range messages {
		// Both struct ifinfomsg and struct tcmsg have the index as their second word.
		if len(m.Data) >= 8 && int(binary.NativeEndian.Uint32(m.Data[4:])) == ifindex {
			return true
		}
	}
	return err != nil
}

// Close ends a Wait that is under way.
func (w *Watcher) Close() { _ = w.socket.Close() }
