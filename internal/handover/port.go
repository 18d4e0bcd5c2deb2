// Package handover is what ports and servers must do so that a new process can take a running switch
// over. The exchange itself is in package ctl/takeover.
//
// The old process is the predecessor and the new one its successor. Both hold the same kernel objects
// for a while, so an XDP program stays attached and packets wait in the rings, but only one at a time
// uses them. Until the successor has taken over for good, the predecessor can take everything back.
package handover

import (
	"encoding/json"

	"golang.org/x/sys/unix"
)

// Parcel describes a port to a successor, which may be a later release: keep Data readable by it.
type Parcel struct {
	Kind string          `json:"kind"` // chooses the function that opens it
	Data json.RawMessage `json:"data"`
	// FDs stay the port's in the predecessor. In the successor they are copies, which belong to the
	// function that opens the parcel, even if it fails.
	FDs []int `json:"-"`
}

// Close closes the descriptors of a parcel that was received and will not be opened.
func (p Parcel) Close() {
	for _, fd := range p.FDs {
		_ = unix.Close(fd)
	}
}

// Port is a port that can pass to a successor without losing a packet. Any other port is closed by the
// predecessor and opened again by its name.
//
// The predecessor calls Offer and Suspend, and then Release. If the successor fails, it calls Recall
// at any point after Offer.
//
// The successor makes a port from the Parcel and attaches it to a switch that is paused and has the
// predecessor's frames. It calls Resume, lets its workers run, and calls Keep. Before Resume the port
// takes no frame from the pool and writes to no ring. Before Keep it does not follow its link or accept
// peers, and Close only closes descriptors.
type Port interface {
	// Offer is called while workers run. From now on the port keeps the sockets and the peer that it has.
	Offer() (Parcel, error)
	// Suspend is called while workers are paused, and returns what has changed since Offer, such as
	// the frames that the kernel holds. Packets wait for it, so it takes microseconds.
	Suspend() ([]byte, error)
	// Recall undoes Offer, and workers may be paused meanwhile. used says that the successor may have
	// moved packets before it ended, so that what the port remembers of its rings is out of date.
	Recall(used bool)
	// Release makes Close leave the link, its peer and its files as they are, and return at once.
	Release()

	// Resume is given what Suspend returned, while workers are paused. It claims from the pool the
	// frames that the kernel holds, and takes no others, since the next port has yet to claim its own.
	Resume(suspended []byte) error
	// Keep makes the port like one that this process opened.
	Keep()
}
