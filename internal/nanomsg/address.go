package nanomsg

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

// Listen binds an address such as ipc:///run/a.ipc, tcp://127.0.0.1:1234, tcp://lo:1234 or tcp://*:1234.
func Listen(address string) (net.Listener, error) {
	network, place, err := parse(address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen(network, place)
	if errors.Is(err, syscall.EADDRINUSE) && network == "unix" && abandoned(place) && os.Remove(place) == nil {
		listener, err = net.Listen(network, place)
	}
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

// abandoned reports whether path is a socket that a dead process left behind.
func abandoned(path string) bool {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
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
