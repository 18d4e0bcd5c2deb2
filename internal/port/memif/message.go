package memif

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/printable"
)

const (
	version     = 2 << 8 // 2.0
	messageSize = 128
	secretSize  = 24

	maxRegions      = 256
	maxRings        = 256 // in each direction
	maxLog2RingSize = 14

	// handshakeTime is how long a peer may take from its first message to its last.
	handshakeTime = 10 * time.Second
)

// kind is the number that starts a message. The body follows it, packed, in the machine's byte order.
type kind uint16

const (
	kindAck kind = 1 + iota
	kindHello
	kindInit
	kindAddRegion
	kindAddRing
	kindConnect
	kindConnected
	kindDisconnect
)

// The bodies of the messages. Those of a hello give the highest index that is allowed, not a count.
type (
	name [32]byte

	helloBody struct {
		Name                                name
		MinVersion, MaxVersion              uint16
		MaxRegion, MaxToClient, MaxToServer uint16
		MaxLog2RingSize                     uint8
	}
	initBody struct {
		Version uint16
		ID      uint32
		Mode    uint8 // 0 for Ethernet
		Secret  [secretSize]byte
		Name    name
	}
	addRegionBody struct {
		Index uint16
		Size  uint64
	}
	addRingBody struct {
		Flags, Index, Region uint16
		Offset               uint32
		Log2Size             uint8
		PrivateHeaderSize    uint16
	}
	disconnectBody struct {
		Code   uint32
		Reason [96]byte
	}
)

const ringToServer = 1 // in addRingBody.Flags

var ownName = name{'b', 'm', 'x'}

// peerText makes a name or a reason that the peer sent fit for a log.
func peerText(field []byte) string { return printable.String(unix.ByteSliceToString(field)) }

// message is one that was received. Whoever takes its descriptor, which is -1 if it has none, closes it.
type message struct {
	kind kind
	body []byte
	fd   int
}

func (m message) decode(body any) {
	_, _ = binary.Decode(m.body, binary.NativeEndian, body) // every body fits a message
}

// channel is the socket on which two peers agree on their memory.
type channel struct{ *net.UnixConn }

// limit makes reads and writes fail once ctx has ended, until lift is called.
func (c channel) limit(ctx context.Context) (lift func()) {
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = c.SetDeadline(time.Unix(1, 0))
		close(interrupted)
	})
	return func() {
		if !stop() {
			<-interrupted
			_ = c.SetDeadline(time.Time{})
		}
	}
}

func (c channel) send(k kind, body any, fds ...int) error {
	var data [messageSize]byte
	binary.NativeEndian.PutUint16(data[:], uint16(k))
	if body != nil {
		_, _ = binary.Encode(data[2:], binary.NativeEndian, body) // every body fits a message
	}
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	_, _, err := c.WriteMsgUnix(data[:], rights, nil)
	return err
}

var errHungUp = errors.New("it closed the socket")

// read returns the next message. A peer's goodbye is an error.
func (c channel) read() (message, error) {
	data, control := make([]byte, messageSize), make([]byte, 256)
	n, controlLen, _, _, err := c.ReadMsgUnix(data, control)
	if errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) {
		err = errHungUp
	}
	if err != nil {
		return message{}, err
	}
	m := message{kind(binary.NativeEndian.Uint16(data)), data[2:], -1}
	fds := descriptors(control[:controlLen])
	if n == messageSize && (m.kind == kindAddRegion || m.kind == kindAddRing) && len(fds) > 0 {
		m.fd, fds = fds[0], fds[1:]
	}
	closeAll(fds)
	switch {
	case n != messageSize:
		return m, fmt.Errorf("it sent a message of %d bytes, and memif's have %d", n, messageSize)
	case m.kind == kindDisconnect:
		var body disconnectBody
		m.decode(&body)
		return m, fmt.Errorf(`it said "%s"`, peerText(body.Reason[:]))
	}
	return m, nil
}

func descriptors(control []byte) (fds []int) {
	messages, _ := unix.ParseSocketControlMessage(control) // the kernel wrote it
	for i := range messages {
		more, _ := unix.ParseUnixRights(&messages[i]) // other kinds hold no descriptor
		fds = append(fds, more...)
	}
	return fds
}

// expect receives a message of a kind that has no descriptor.
func (c channel) expect(k kind, body any) error {
	m, err := c.read()
	switch {
	case err != nil:
		return err
	case m.kind != k:
		return m.outOfTurn()
	case body != nil:
		m.decode(body)
	}
	return nil
}

func (m message) outOfTurn() error {
	closeAll([]int{m.fd})
	return fmt.Errorf("it sent a message of type %d out of turn", m.kind)
}

// hangUp tells the peer why, if it listens, and closes the socket.
func (c channel) hangUp(why error) {
	var body disconnectBody
	copy(body.Reason[:len(body.Reason)-1], why.Error())
	_ = c.SetWriteDeadline(time.Now().Add(10 * time.Millisecond))
	_ = c.send(kindDisconnect, body)
	_ = c.Close()
}

func closeAll(fds []int) {
	for _, fd := range fds {
		if fd >= 0 {
			_ = unix.Close(fd)
		}
	}
}
