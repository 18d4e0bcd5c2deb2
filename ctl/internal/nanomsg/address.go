package nanomsg

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"

	"github.com/bmx-switch/bmx/ctl/internal/accept"
)

// Listen binds an address such as ipc:///run/a.ipc, tcp://127.0.0.1:1234, tcp://lo:1234 or tcp://*:1234.
func Listen(address string) (net.Listener, error) {
	network, place, err := parse(address)
	if err != nil {
		return nil, err
	}
	listener, err := accept.Listen(network, place)
	if cause, ok := errors.AsType[syscall.Errno](err); ok {
		err = cause
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	return listener, nil
}

// Dial connects to an address as a socket of protocol p.
func Dial(address string, p Protocol) (*Conn, error) {
	network, place, err := parse(address)
	if err != nil {
		return nil, err
	}
	conn, err := net.Dial(network, place)
	if err != nil {
		return nil, err
	}
	return Greet(conn, p)
}

func parse(address string) (network, place string, err error) {
	if path, ok := strings.CutPrefix(address, "ipc://"); ok && path != "" {
		return "unix", path, nil
	}
	place, ok := strings.CutPrefix(address, "tcp://")
	host, port, err := net.SplitHostPort(place)
	if !ok || err != nil || host == "" {
		return "", "", fmt.Errorf("%q is not a nanomsg address: write ipc://PATH or tcp://HOST:PORT", address)
	}
	return "tcp", net.JoinHostPort(resolve(host), port), nil
}

// resolve turns nanomsg's own ways to name a host, * and an interface, into an address.
func resolve(host string) string {
	if host == "*" {
		return "0.0.0.0"
	}
	if device, err := net.InterfaceByName(host); err == nil {
		addresses, _ := device.Addrs() // with none, the name fails later as a host's
		for _, address := range addresses {
			if prefix, ok := address.(*net.IPNet); ok {
				return prefix.IP.String()
			}
		}
	}
	return host
}
