// Package xdp makes a Linux network interface a port of the switch, through AF_XDP or, where that
// cannot serve, AF_PACKET.
package xdp

import (
	"errors"

	"github.com/bmx-switch/bmx/internal/packet"
)

// Port is a network interface as a port of a switch.
type Port struct{ packet.Port }

// Open prepares the interface with that name, in the network namespace of the calling thread. The
// port remembers the namespace, so any goroutine may use it afterwards. Packets flow after Attach.
func Open(name string, o Options) (*Port, error) {
	return nil, errors.ErrUnsupported
}
