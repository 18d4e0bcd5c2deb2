// Package mode chooses how a port moves packets. It makes no system call: the caller gives it the
// facts, and a function that tries a mode.
package mode

import (
	"errors"
	"fmt"
	"syscall"
)

// Mode is a way to move packets. The zero value is AF_PACKET.
type Mode struct {
	XDP         bool
	Native      bool // the driver runs the XDP program
	ZeroCopy    bool
	MultiBuffer bool
}

func (m Mode) String() string {
	switch {
	case !m.XDP:
		return "af_packet"
	case m.ZeroCopy:
		return "af_xdp native zero-copy"
	case m.Native:
		return "af_xdp native copy"
	}
	return "af_xdp generic copy"
}

// Facts is what is known before anything is tried.
type Facts struct {
	OnlyXDP, OnlyPacket bool // the user's choice
	Generic             bool // likewise
	ZeroCopy            bool // the user allows it
	Jumbo               bool // a frame may not fit one buffer
	Veth                bool
	Shaper              string // the kind of qdisc that shapes the interface, or ""
	Occupied            bool   // the interface has an XDP program already
}

// ErrOccupied means that the interface has an XDP program already.
var ErrOccupied = errors.New("it has an XDP program already")

// Choose tries the modes that the facts allow, fastest first, and returns the first that starts.
// If that is AF_PACKET and the user did not ask for it, passedOver says why.
func Choose(f Facts, start func(Mode) error) (m Mode, passedOver, err error) {
	if f.OnlyPacket {
		return Mode{}, nil, start(Mode{})
	}
	switch {
	case f.Occupied:
		passedOver = ErrOccupied
	case f.Shaper != "" && !f.OnlyXDP:
		passedOver = fmt.Errorf("it is shaped by tc (%s), which AF_XDP would bypass", f.Shaper)
	default:
		for _, m := range f.candidates() {
			passedOver = start(m)
			if passedOver == nil {
				return m, nil, nil
			}
			if hopeless(passedOver) {
				break
			}
		}
	}
	if f.OnlyXDP {
		return Mode{}, nil, passedOver
	}
	return Mode{}, passedOver, start(Mode{})
}

func (f Facts) candidates() []Mode {
	var modes []Mode
	// Zero-copy drivers give up part of each buffer for multi-buffer, so they get it only at need.
	if f.ZeroCopy && !f.Generic {
		modes = append(modes, Mode{XDP: true, Native: true, ZeroCopy: true, MultiBuffer: f.Jumbo})
	}
	// Copying gets it wherever the kernel has it, so that the MTU can grow without a new socket.
	copying := func(native bool) {
		modes = append(modes, Mode{XDP: true, Native: native, MultiBuffer: true})
		if !f.Jumbo {
			modes = append(modes, Mode{XDP: true, Native: native})
		}
	}
	if !f.Generic {
		copying(true)
	}
	// On a veth, generic mode cannot see the VLAN tags that the peer passes beside its packets.
	if !f.Veth || f.Generic || f.OnlyXDP {
		copying(false)
	}
	return modes
}

// hopeless reports whether every other AF_XDP mode would fail the same way.
func hopeless(err error) bool {
	return errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.EAFNOSUPPORT) || errors.Is(err, syscall.EBUSY)
}
