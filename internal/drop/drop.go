// Package drop names the reasons for which a packet is dropped.
package drop

import (
	"fmt"
	"slices"
	"sync"
)

// Reason is an index into counters of drops. It is always below Limit.
type Reason uint8

// Limit bounds the number of reasons, the architectures' own included.
const Limit = 64

// The reasons that do not depend on the architecture.
const (
	NoPort      Reason = iota // the egress port does not exist
	EmptyGroup                // the multicast group or mirror session has no port
	BadPriority               // the priority names no queue
	QueueFull                 // tail drop
	LoopLimit                 // resubmitted, recirculated or cloned too often
	NoBuffer                  // no free frame
	NoProgram                 // no program is loaded
	TooLong                   // longer than the port or a frame takes
	TooShort                  // shorter than the port takes
	LinkDown                  // the link is down or gone
	TxError                   // the kernel refused the frame
	Shutdown                  // still queued when its port or the switch closed
)

var (
	mu    sync.Mutex
	names = []string{
		"no_port", "empty_group", "bad_priority", "queue_full", "loop_limit", "no_buffer",
		"no_program", "too_long", "too_short", "link_down", "tx_error", "shutdown",
	}
)

// Named returns the reason with that name, and makes it if it is new.
func Named(name string) (Reason, error) {
	mu.Lock()
	defer mu.Unlock()
	if i := slices.Index(names, name); i >= 0 {
		return Reason(i), nil
	}
	if len(names) == Limit {
		return 0, fmt.Errorf("drop reason %q: there are %d reasons already; reuse one", name, Limit)
	}
	names = append(names, name)
	return Reason(len(names) - 1), nil
}

// Names returns the name of every reason so far, indexed by Reason.
func Names() []string {
	mu.Lock()
	defer mu.Unlock()
	return slices.Clone(names)
}

func (r Reason) String() string { return Names()[r] }
