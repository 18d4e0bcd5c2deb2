package rtnl

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// socketBuffer holds some 60,000 announcements, each of which Linux charges about a kilobyte.
	socketBuffer = 32 << 20
	// batchSize is about a thousand routes, which take a few milliseconds to apply.
	batchSize = 64 << 10
)

// Listener hears of the kernel's changes.
type Listener struct {
	socket
	buffer []byte
}

// Listen subscribes in the calling thread's network namespace.
func Listen() (*Listener, error) {
	s, err := open(func(fd int) error {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, socketBuffer) // a smaller one only overruns sooner
		}
		for _, group := range []int{
			unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
			unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP,
		} {
			if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group); err != nil {
				return err
			}
		}
		return nil
	})
	return &Listener{s, make([]byte, batchSize+longestDatagram)}, err
}

// Announcements is those that were waiting at one time.
type Announcements struct {
	Data  []byte // for Messages
	Count int
	Heard time.Time
	// Overrun says that announcements were lost, so that all must be read again. Data is then empty.
	Overrun bool
}

// Next waits for announcements. It fails once the listener is closed.
func (l *Listener) Next() (b Announcements, err error) {
	size := 0
	err = l.raw.Read(func(fd uintptr) (done bool) {
		for size < batchSize || b.Overrun {
			n, err := unix.Read(int(fd), l.buffer[size:])
			switch {
			case errors.Is(err, unix.ENOBUFS):
				// What still waits is older than what was lost, and would undo the new reading.
				b.Overrun, b.Count, size = true, 0, 0
			case err != nil:
				return size > 0 || b.Overrun
			case !b.Overrun:
				b.Count, size = b.Count+1, size+(n+3)&^3
			}
		}
		return true
	})
	b.Data, b.Heard = append([]byte(nil), l.buffer[:size]...), time.Now()
	return b, err
}
