// Package driver makes a port of a switch out of anything that moves frames. It is how another module
// adds a kind of port: a Driver sees bytes, and never the switch's own memory.
package driver

import "errors"

// Driver moves the frames of one port. Workers call Receive and Send, so those must not block, and
// should not allocate.
type Driver interface {
	// Start is called once, when a switch takes the port.
	Start(Events) error
	// Receive returns the next frame that has arrived, if there is one. The switch has copied it by the
	// next call. Only one worker calls it.
	Receive() (frame []byte, ok bool)
	// Send transmits a frame, which is good only during the call. Several workers may call it at once. If
	// it fails, the frame is counted as dropped: under the reason that ErrFull, ErrTooLong or ErrLinkDown
	// names, or else under tx_error.
	Send(frame []byte) error
	// Close is called when no worker uses the driver any more, also if Start was never called.
	Close() error
}

// Pollable is a Driver with a descriptor that is readable while Receive has a frame. An idle worker
// sleeps on it. Any other Driver must call Events.Arrived.
type Pollable interface {
	Driver
	Descriptor() int
}

// Events is how a driver's own goroutines reach the switch.
type Events struct {
	// Arrived wakes the worker that calls Receive. Call it after a frame has become ready.
	Arrived func()
	// LinkChanged reports that the link went up or down. A link starts up.
	LinkChanged func(up bool)
}

// The errors of Send that are counted under a reason of their own.
var (
	ErrFull     = errors.New("no room to send")          // queue_full
	ErrTooLong  = errors.New("the frame is too long")    // too_long
	ErrLinkDown = errors.New("the link is down or gone") // link_down
)
