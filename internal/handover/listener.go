package handover

import (
	"errors"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// listenerPrefix starts the name under which a listener is shared.
const listenerPrefix = "listener "

// Listen returns the listener that the predecessor had at an address, or else the one that open makes.
// Either passes to a successor in turn, with the clients that wait to be accepted.
func Listen(network, address string, open func() (net.Listener, error)) (net.Listener, error) {
	name := listenerPrefix + network + " " + address
	fd, inherited := Inherited(name)
	if inherited {
		open = func() (net.Listener, error) {
			file := os.NewFile(uintptr(fd), name)
			defer file.Close()
			return net.FileListener(file)
		}
	}
	opened, err := open()
	if err != nil {
		return nil, err
	}
	inner, ok := opened.(socket)
	if !ok {
		return opened, nil
	}
	raw, err := inner.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, inner.Close())
	}
	l := &listener{socket: inner, inherited: inherited, closed: make(chan struct{})}
	_ = raw.Control(func(fd uintptr) { l.fd = int(fd) }) // it is open
	l.withdraw = Share(name, l.fd)
	process.Lock()
	defer process.Unlock()
	if process.listeners == nil {
		process.listeners = map[*listener]bool{}
	}
	process.listeners[l] = true
	return l, nil
}

// socket is a TCP or a Unix listener.
type socket interface {
	net.Listener
	syscall.Conn
	SetDeadline(time.Time) error
}

// listener accepts nobody during a take-over.
type listener struct {
	socket
	fd        int
	inherited bool
	withdraw  func()
	closed    chan struct{}
	closing   sync.Once
}

func (l *listener) interrupt() { _ = l.SetDeadline(time.Unix(1, 0)) }
func (l *listener) proceed()   { _ = l.SetDeadline(time.Time{}) }

func (l *listener) Accept() (net.Conn, error) {
	for {
		select {
		case <-Active():
		case <-l.closed:
			return nil, net.ErrClosed
		}
		conn, err := l.socket.Accept()
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return conn, err
		}
	}
}

// Close removes a Unix socket's file, unless another process listens on it.
func (l *listener) Close() error {
	l.closing.Do(func() {
		l.withdraw()
		process.Lock()
		defer process.Unlock()
		delete(process.listeners, l)
		close(l.closed)
		if local, ok := l.socket.(*net.UnixListener); ok {
			local.SetUnlinkOnClose(false)
		}
		// A successor that fails still removes a socket that only it had.
		if process.active == nil || !l.inherited && process.inherited != nil {
			removeSocketFile(l.fd)
		}
	})
	return l.socket.Close()
}

// removeSocketFile removes the file of a Unix socket. The path may be relative to another process's
// folder, so anything else that it leads to here is left alone.
func removeSocketFile(fd int) {
	address, _ := unix.Getsockname(fd)
	if local, ok := address.(*unix.SockaddrUnix); ok {
		if info, err := os.Lstat(local.Name); err == nil && info.Mode().Type() == os.ModeSocket {
			_ = os.Remove(local.Name) // the next switch replaces one that is left
		}
	}
}
