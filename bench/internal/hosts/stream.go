package hosts

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// Stream is one TCP connection between the hosts. Its ends block in the kernel, as iperf's do.
type Stream struct {
	sender, receiver int
	sent, received   []byte
}

// Connect opens the stream, with CUBIC where the kernel has it.
func (p *Pair) Connect() (*Stream, error) {
	const block = 128 << 10
	s := &Stream{sender: -1, receiver: -1, sent: make([]byte, block), received: make([]byte, block)}
	listener := -1
	err := cmp.Or(
		p.To.Do(func() error { return bind(&listener, p.server()) }),
		p.From.Do(func() error { return bind(&s.sender, p.client()) }),
		unix.Listen(listener, 1),
	)
	defer unix.Close(listener)
	if err == nil {
		_ = unix.SetsockoptString(s.sender, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
		_, err = retry(func() (int, error) { return 0, unix.Connect(s.sender, socketAddress(p.server())) })
	}
	if err == nil || errors.Is(err, unix.EISCONN) {
		s.receiver, err = retry(func() (fd int, err error) {
			fd, _, err = unix.Accept4(listener, unix.SOCK_CLOEXEC)
			return fd, err
		})
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("opening a TCP connection through the device: %w", err)
	}
	return s, nil
}

func socketAddress(a netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Port: int(a.Port()), Addr: a.Addr().As4()}
}

func bind(fd *int, at netip.AddrPort) (err error) {
	if *fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0); err != nil {
		return err
	}
	limit := unix.NsecToTimeval(int64(patience))
	return cmp.Or(unix.SetsockoptTimeval(*fd, unix.SOL_SOCKET, unix.SO_SNDTIMEO, &limit),
		unix.SetsockoptTimeval(*fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &limit), unix.Bind(*fd, socketAddress(at)))
}

// retry repeats a call that a signal interrupted, and names the end of a socket's patience.
func retry(call func() (int, error)) (int, error) {
	for {
		switch n, err := call(); {
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINPROGRESS):
			return -1, errSilent
		case !errors.Is(err, unix.EINTR):
			return n, err
		}
	}
}

// Rate sends for that long, and returns the Gbit/s that arrived.
func (s *Stream) Rate(duration time.Duration) (float64, error) {
	const endMark = 1 // the other bytes are zero
	start, failed := time.Now(), make(chan error, 1)
	go func() {
		var err error
		for err == nil && time.Since(start) < duration {
			_, err = retry(func() (int, error) { return unix.Write(s.sender, s.sent) })
		}
		if err == nil {
			_, err = retry(func() (int, error) { return unix.Write(s.sender, []byte{endMark}) })
		}
		failed <- err
	}()
	bytes := 0
	for n := 0; n == 0 || s.received[n-1] != endMark; bytes += n {
		var err error
		if n, err = retry(func() (int, error) { return unix.Read(s.receiver, s.received) }); n <= 0 {
			return 0, cmp.Or(<-failed, err, errSilent)
		}
	}
	return float64(bytes) * 8 / float64(time.Since(start)), <-failed
}

// Close closes both ends.
func (s *Stream) Close() {
	_, _ = unix.Close(s.sender), unix.Close(s.receiver)
}
