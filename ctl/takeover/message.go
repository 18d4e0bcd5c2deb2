// Package takeover lets a new process take the place of a running switch: its state, its ports and its
// listening sockets. It is what `bmx run --take-over` does, and since listeners belong to a process, it
// suits only a process that has one switch.
//
// The two talk over the control socket. The predecessor lets no controller edit from the first step on.
//
//	successor                         predecessor
//	hello       -->
//	            <--  offer            descriptors, and then the state, while packets flow
//	prepared    -->
//	            <--  suspended        the workers have paused: positions of rings, and changed registers
//	it forwards
//	            <--                   the final counts
//	leave       -->
//	            <--  left
//
// Until it has read leave, the predecessor takes everything back if the successor fails, ends or is silent.
package takeover

import (
	"time"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/handover"
)

// version numbers the exchange, the layout of shared frames included. A successor lists all the versions
// that it speaks, so a release that needs another must go on speaking this one.
const version = 1

const (
	// patience is how long either side may be silent while packets flow in the other.
	patience = time.Minute
	// pausedPatience is how long the predecessor waits for a silent successor once its workers have paused.
	pausedPatience = 2 * time.Second
	// drainPatience is how long packets are held up for the queues to empty.
	drainPatience = 5 * time.Millisecond
)

type step string

const (
	stepHello     step = "hello"
	stepOffer     step = "offer"
	stepPrepared  step = "prepared"
	stepSuspended step = "suspended"
	stepLeave     step = "leave"
	stepLeft      step = "left"
	stepFailed    step = "failed" // from either side, which has let go of all that the other uses
)

// message is a line of JSON. The state that follows some messages has the lines of a saved state.
type message struct {
	Step      step              `json:"step"`
	Versions  []int             `json:"versions,omitempty"`
	Offer     *offer            `json:"offer,omitempty"`
	Suspended map[uint32][]byte `json:"suspended,omitempty"` // by port
	PausedAt  time.Duration     `json:"paused_at,omitempty"` // on the clock that the two switches share
	Error     string            `json:"error,omitempty"`
}

// offer comes with descriptors: the frames' memory, one for each of Shared, and then those of each port.
type offer struct {
	Version  int                `json:"version"`
	DeviceID uint64             `json:"device_id"`
	Workers  int                `json:"workers"`
	Engine   engine.Predecessor `json:"engine"`
	Shared   []string           `json:"shared"`
	Ports    []offeredPort      `json:"ports"`
}

type offeredPort struct {
	Number uint32 `json:"number"`
	handover.Parcel
	Descriptors int `json:"descriptors"`
}
