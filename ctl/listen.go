package ctl

import (
	"net"

	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/socket"
	"github.com/bmx-switch/bmx/internal/handover"
)

// Listener serves bmxctl on a Unix socket.
type Listener struct{ loop *accept.Loop }

// Listen serves bmxctl on a socket of mode 0600. With an empty path, the socket lies where bmxctl
// finds it by itself, under the device id.
func (s *Switch) Listen(path string) (*Listener, error) {
	listener, err := handover.Listen("unix", "control", func() (net.Listener, error) {
		if path == "" {
			return ctlwire.ListenDefault(s.device().Config().DeviceID)
		}
		return ctlwire.Listen(path)
	})
	if err != nil {
		return nil, err
	}
	return &Listener{socket.Start(s.device(), listener, socket.DefaultPatience)}, nil
}

// Path returns where the socket is.
func (l *Listener) Path() string { return l.loop.Addr().String() }

// Close ends every connection and removes the socket.
func (l *Listener) Close() error { return l.loop.Close() }
