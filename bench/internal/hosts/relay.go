package hosts

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/offload"
)

// Relay makes the device a thread for each direction that passes whole super-packets between two
// AF_PACKET sockets, and never looks at them. No program in user space has less to do.
func (p *Pair) Relay() (stop func(), err error) {
	var stopped atomic.Bool
	var passing sync.WaitGroup
	sockets := [2]int{-1, -1}
	stop = func() {
		stopped.Store(true)
		passing.Wait()
		_, _ = unix.Close(sockets[0]), unix.Close(sockets[1])
	}
	if err := cmp.Or(p.AddressEachOther(), p.openRelaySocket(&sockets[0], p.From.Port), p.openRelaySocket(&sockets[1], p.To.Port)); err != nil {
		stop()
		return nil, err
	}
	for i, from := range sockets {
		passing.Go(func() {
			for message := make([]byte, offload.HeaderSize+offload.LongestFrame); !stopped.Load(); {
				if n, err := unix.Read(from, message); err == nil {
					_, _ = unix.Write(sockets[1-i], message[:n]) // TCP sends it again
				} else if !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
					return
				}
			}
		})
	}
	return stop, nil
}

func (p *Pair) openRelaySocket(fd *int, name string) error {
	link, err := p.Switch.Link(name)
	if err != nil {
		return err
	}
	if err := p.Switch.Do(func() (err error) {
		*fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	}); err != nil {
		return err
	}
	lookUp, all := unix.NsecToTimeval(int64(100*time.Millisecond)), binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return cmp.Or(
		unix.SetsockoptInt(*fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
		unix.SetsockoptInt(*fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.SetsockoptInt(*fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4<<20), // as much as bmx has
		unix.SetsockoptTimeval(*fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &lookUp),
		unix.Bind(*fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}),
	)
}
