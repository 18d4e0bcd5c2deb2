package tpacket

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

// Descriptors returns what another process needs to Inherit the socket. They stay the socket's own.
func (s *Socket) Descriptors() []int {
	fds := slices.Clone(s.fds)
	if s.shortcut != nil {
		fds = append(fds, s.shortcut.Descriptors()...)
	}
	if s.exclusion != nil {
		fds = append(fds, s.exclusion.Descriptors()...)
	}
	return fds
}

// Inherit maps the rings of a socket that another process opened with the same Config. It owns the
// descriptors, also if it fails. No worker may use the socket before Restore.
func Inherit(c Config, fds []int) (*Socket, error) {
	if len(fds) < 2 || len(fds)%2 != 0 {
		closeAll(fds)
		return nil, errors.New("an inherited AF_PACKET socket lacks a descriptor")
	}
	s := newSocket(c, fds[:2])
	errs := []error{s.mapRings()}
	for pair := range slices.Chunk(fds[2:], 2) {
		var err error
		if domain, _ := unix.GetsockoptInt(pair[0], unix.SOL_SOCKET, unix.SO_DOMAIN); domain == unix.AF_XDP {
			s.shortcut, err = xsk.InheritShortcut([2]int(pair), c.Lost)
		} else {
			s.exclusion, err = bpf.InheritExclusion([2]int(pair))
		}
		errs = append(errs, err)
	}
	if err := errors.Join(errs...); err != nil {
		s.Release()
		return nil, fmt.Errorf("an inherited AF_PACKET socket: %w", err)
	}
	return s, nil
}

// position is what a process knows of a socket and the rings do not show. Later releases read it.
type position struct {
	Next         int              `json:"next"`
	Tail         int              `json:"tail"`
	Unsent       int              `json:"unsent"`
	Head         int              `json:"head"`
	BacklogBytes int              `json:"backlog_bytes"`
	Cutting      offload.Leftover `json:"cutting"`
}

// Position returns how far the workers, which are paused, have come. It changes nothing.
func (s *Socket) Position() []byte {
	data, _ := json.Marshal(position{s.next, s.tail, s.unsent, s.head, s.backlog.bytes, s.cutter.Leftover()}) // numbers and bytes always encode
	return data
}

// Restore goes on from another process's Position.
func (s *Socket) Restore(data []byte) error {
	var p position
	if err := json.Unmarshal(data, &p); err != nil {
		return fmt.Errorf("the position of an inherited AF_PACKET socket: %w", err)
	}
	s.next, s.tail, s.unsent, s.head, s.backlog.bytes = p.Next, p.Tail, p.Unsent, p.Head, p.BacklogBytes
	s.cutter.Resume(p.Cutting)
	if s.shortcut != nil {
		s.shortcut.Restore()
	}
	return nil
}
