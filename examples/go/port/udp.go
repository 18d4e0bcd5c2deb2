// This is a bmx with one more kind of port, which carries each frame in a UDP datagram as QEMU's
// "-netdev dgram" does:
//
//	go run ./examples/go/port run -i 1@udp:127.0.0.1:4001,127.0.0.1:5001 PROGRAM.json
package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/driver"
)

func main() { cmd.Main(cmd.WithPortKind("udp", open)) }

// tunnel is a driver.Pollable. Its socket never blocks, since workers use it.
type tunnel struct {
	socket int
	buffer [1 << 16]byte
}

// open takes what follows "udp:" in a port's name.
func open(name string) (engine.Port, error) {
	from, to, _ := strings.Cut(name, ",")
	local, localErr := address(from)
	remote, remoteErr := address(to)
	if localErr != nil || remoteErr != nil {
		return nil, fmt.Errorf("%q is not LOCAL,REMOTE, as in 127.0.0.1:4001,127.0.0.1:5001", name)
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(unix.Bind(socket, local), unix.Connect(socket, remote)); err != nil {
		unix.Close(socket)
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return driver.NewPort("udp", name, &tunnel{socket: socket}), nil
}

func address(text string) (unix.Sockaddr, error) {
	a, err := netip.ParseAddrPort(text)
	if err != nil || !a.Addr().Is4() {
		return nil, errors.New("not an IPv4 address with a port")
	}
	return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}, nil
}

func (t *tunnel) Start(driver.Events) error { return nil }
func (t *tunnel) Descriptor() int           { return t.socket }
func (t *tunnel) Close() error              { return unix.Close(t.socket) }

func (t *tunnel) Receive() ([]byte, bool) {
	n, err := unix.Read(t.socket, t.buffer[:])
	if err != nil {
		return nil, false
	}
	return t.buffer[:n], true
}

func (t *tunnel) Send(frame []byte) error {
	switch _, err := unix.Write(t.socket, frame); {
	case errors.Is(err, unix.EAGAIN):
		return driver.ErrFull
	case errors.Is(err, unix.EMSGSIZE):
		return driver.ErrTooLong
	case errors.Is(err, unix.ECONNREFUSED):
		return driver.ErrLinkDown
	default:
		return err
	}
}
