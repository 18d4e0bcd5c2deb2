package accept

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"syscall"

	"github.com/bmx-switch/bmx/internal/handover"
)

// Listen is net.Listen, except that it replaces a Unix socket that a dead process left behind, and
// that the listener passes from process to process in a take-over.
func Listen(network, address string) (net.Listener, error) {
	return handover.Listen(network, address, func() (net.Listener, error) { return listen(network, address) })
}

func listen(network, address string) (net.Listener, error) {
	listener, err := net.Listen(network, address)
	if network != "unix" || !errors.Is(err, syscall.EADDRINUSE) {
		return listener, err
	}
	if info, statErr := os.Lstat(address); statErr != nil || info.Mode().Type() != fs.ModeSocket {
		return nil, err
	}
	conn, dialErr := net.Dial(network, address)
	if dialErr == nil {
		conn.Close()
	}
	if !errors.Is(dialErr, syscall.ECONNREFUSED) || os.Remove(address) != nil {
		return nil, err
	}
	return net.Listen(network, address)
}
