package main

import (
	"encoding/binary"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// Where things lie in a frame of Ethernet, IPv4 and UDP.
const (
	ipAt     = 14
	tosAt    = ipAt + 1
	flowAt   = ipAt + 28
	serialAt = flowAt + 1
	frameLen = 64

	ecnCapable    = 2
	ecnCongestion = 3
)

// flow is numbered packets from one host to the other, and what became of them.
type flow struct {
	from             int // the port that they enter by
	dscp             byte
	perSecondOffered float64

	id        byte
	sent      int
	early     int // of a burst, those that left before all of it had arrived
	started   time.Time
	arrivals  []time.Time
	marked    []int
	next      int
	reordered int
}

func (f *flow) frame() []byte {
	frame := make([]byte, frameLen)
	copy(frame, []byte{
		2, 0, 0, 0, 0, 0xff, 2, 0, 0, 0, 0, byte(f.from), 0x08, 0x00,
		0x45, f.dscp<<2 | ecnCapable, 0, frameLen - ipAt, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2,
		0, 9, 0, 9, 0, frameLen - ipAt - 20, 0, 0,
	})
	binary.BigEndian.PutUint16(frame[ipAt+10:], lab.Checksum(frame[ipAt:ipAt+20]))
	frame[flowAt] = f.id
	binary.BigEndian.PutUint32(frame[serialAt:], uint32(f.sent))
	return frame
}

func (f *flow) arrived(frame []byte, at time.Time) {
	serial := int(binary.BigEndian.Uint32(frame[serialAt:]))
	if serial < f.next {
		f.reordered++
	}
	f.next = serial + 1
	f.arrivals = append(f.arrivals, at)
	if frame[tosAt]&3 == ecnCongestion {
		f.marked = append(f.marked, serial)
	}
}

func (f *flow) lost() int { return f.sent - len(f.arrivals) }

// perSecond is the rate from the first arrival to the last.
func (f *flow) perSecond() float64 {
	if n := len(f.arrivals) - 1; n > 0 {
		return float64(n) / f.arrivals[n].Sub(f.arrivals[0]).Seconds()
	}
	return 0
}

// firstMarked returns the number of the first marked packet, counting from 0, or -1.
func (f *flow) firstMarked() int {
	if len(f.marked) == 0 {
		return -1
	}
	return f.marked[0]
}
