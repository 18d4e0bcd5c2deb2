package xsk

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/internal/packet"
)

// Descriptors returns what another process needs to Inherit the socket. They stay the socket's own.
func (s *Socket) Descriptors() []int { return []int{s.fd} }

// Inherit maps the rings of a socket that another process bound, with rings of the same sizes and a
// pool of the same memory. It owns the descriptor, also if it fails. No worker may use the socket
// before Restore.
func Inherit(c Config, fd int) (*Socket, error) {
	s := newSocket(c, fd)
	if err := s.mapRings(); err != nil {
		s.unmapAndClose()
		return nil, fmt.Errorf("mapping the rings of an inherited AF_XDP socket, which takes Linux 6.4: %w", err)
	}
	s.startSharing()
	return s, nil
}

// positionHeader starts a position, which later releases read. The numbers of the frames follow, 32
// bits each, first those for receiving. All is little-endian.
type positionHeader struct {
	RingFull, Rejected uint64 // how much of the kernel's totals has been counted
	Receiving, Sending uint32
}

// Position returns what the rings do not show. The workers are paused.
func (s *Socket) Position() []byte {
	frames := s.Sender.lent.appendTo(s.Receiver.lent.appendTo(make([]packet.Frame, 0, s.Receiver.out+s.Sender.out)))
	header := positionHeader{s.ringFull.Total(), s.rejected.Total(), uint32(s.Receiver.out), uint32(s.Sender.out)}
	data, _ := binary.Append(nil, binary.LittleEndian, header) // both have fixed sizes
	data, _ = binary.Append(data, binary.LittleEndian, frames)
	return data
}

var errPosition = errors.New("the position of an inherited AF_XDP socket is damaged")

// FramesIn returns the frames that a position says the kernel has.
func FramesIn(position []byte) ([]packet.Frame, error) {
	_, frames, err := readPosition(position)
	return frames, err
}

func readPosition(position []byte) (header positionHeader, frames []packet.Frame, err error) {
	n, err := binary.Decode(position, binary.LittleEndian, &header)
	count := int(header.Receiving) + int(header.Sending)
	if err != nil || len(position) != n+4*count {
		return header, nil, errPosition
	}
	frames = make([]packet.Frame, count)
	_, err = binary.Decode(position[n:], binary.LittleEndian, frames)
	return header, frames, err
}

// Restore goes on from another process's Position, whose frames the caller has claimed from the pool.
func (s *Socket) Restore(position []byte) error {
	header, frames, err := readPosition(position)
	if err != nil {
		return err
	}
	if header.Sending > 0 && s.config.TxFrames == 0 {
		return errPosition
	}
	for _, f := range frames[:header.Receiving] {
		s.Receiver.lent.add(f)
	}
	for _, f := range frames[header.Receiving:] {
		s.Sender.lent.add(f)
	}
	s.Receiver.out, s.Sender.out, s.refilled = int(header.Receiving), int(header.Sending), true
	s.rx.next, s.fill.next = s.rx.consumer.Load(), s.fill.producer.Load()
	s.tx.next, s.completion.next = s.tx.producer.Load(), s.completion.consumer.Load()
	s.ringFull.Growth(header.RingFull)
	s.rejected.Growth(header.Rejected)
	return nil
}

// Release lets go of the socket and changes nothing in it, since another process holds it too. The
// frames go back to this process's list, and must not be used again.
func (s *Socket) Release() {
	s.unmapAndClose()
	s.freeFrames()
}
