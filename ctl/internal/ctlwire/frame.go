// Package ctlwire is what bmxctl and a switch agree on: where the control socket lies, and the
// frames that cross it.
//
// The client sends Greeting and the switch answers with a Hello frame. After that the client sends
// one request at a time, and the switch answers each with any number of frames and then Done.
package ctlwire

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

// Greeting opens a connection. Its last byte is the version of the protocol. No Thrift message
// starts like it, so a Thrift port can serve both.
const Greeting = "BMX1"

// SuccessorGreeting opens the exchange of package takeover in place of frames.
const SuccessorGreeting = "BMXT"

// Limits on a client.
const (
	MaxLine  = 1 << 20
	MaxFrame = 2 * MaxLine
)

// Kind says what a frame holds.
type Kind byte

// Frames from the client.
const (
	KindScript   Kind = 'S' // a Script; no answer. It applies to the Lines that follow
	KindLines    Kind = 'L' // commands, each ended by a newline
	KindComplete Kind = 'C' // the start of a command; the answer is Output, a candidate a line
	KindTrace    Kind = 'T' // a Trace; it runs until the client closes its side
	KindCapture  Kind = 'P' // a Capture, likewise
)

// Frames from the switch.
const (
	KindHello   Kind = 'H' // a Hello
	KindOutput  Kind = 'O' // text for standard output
	KindNote    Kind = 'N' // a line for standard error
	KindRefusal Kind = 'R' // a Refusal
	KindDone    Kind = '.'
)

// KindData carries a piece of a file, either way. Files are always the client's: it sends one
// before the command that reads it, and stores what a command writes.
const KindData Kind = 'D'

// Conn reads and writes frames: a kind, a 32-bit big-endian length, and that many bytes.
type Conn struct {
	// Patience, if not zero, bounds the time to finish a frame that has begun, and to take one.
	Patience time.Duration

	conn    net.Conn
	in      *bufio.Reader
	payload bytes.Buffer
}

// NewConn wraps a connection whose greeting is over.
func NewConn(conn net.Conn) *Conn { return &Conn{conn: conn, in: bufio.NewReader(conn)} }

// Read returns the next frame, whose bytes are good until the next call. It returns io.EOF only
// between frames.
func (c *Conn) Read() (Kind, []byte, error) {
	kind, err := c.in.ReadByte()
	if err != nil {
		return 0, nil, err
	}
	if c.Patience > 0 {
		_ = c.conn.SetReadDeadline(time.Now().Add(c.Patience))
		defer func() { _ = c.conn.SetReadDeadline(time.Time{}) }()
	}
	var header [4]byte
	if _, err := io.ReadFull(c.in, header[:]); err != nil {
		return 0, nil, cutShort(err)
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > MaxFrame {
		return 0, nil, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, MaxFrame)
	}
	// The buffer grows with what arrives, not with what the peer claims.
	c.payload.Reset()
	if _, err := io.CopyN(&c.payload, c.in, int64(size)); err != nil {
		return 0, nil, cutShort(err)
	}
	return Kind(kind), c.payload.Bytes(), nil
}

// Expect makes the next Read wait no longer than Patience for its frame to begin.
func (c *Conn) Expect() { _ = c.conn.SetReadDeadline(time.Now().Add(c.Patience)) }

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// Write sends the payload, in several frames of that kind if it is over MaxFrame.
func (c *Conn) Write(kind Kind, payload []byte) error {
	for {
		if c.Patience > 0 {
			_ = c.conn.SetWriteDeadline(time.Now().Add(c.Patience))
		}
		n := min(len(payload), MaxFrame)
		frame := net.Buffers{binary.BigEndian.AppendUint32([]byte{byte(kind)}, uint32(n))}
		if n > 0 {
			frame = append(frame, payload[:n])
		}
		if _, err := frame.WriteTo(c.conn); err != nil {
			return err
		}
		payload = payload[n:]
		if len(payload) == 0 {
			return nil
		}
	}
}

// WriteJSON sends a frame that holds the value as JSON.
func (c *Conn) WriteJSON(kind Kind, value any) error {
	payload, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.Write(kind, payload)
}

// Writer returns a writer that sends what it is given as frames of that kind.
func (c *Conn) Writer(kind Kind) io.Writer { return frameWriter{c, kind} }

type frameWriter struct {
	conn *Conn
	kind Kind
}

func (w frameWriter) Write(p []byte) (int, error) {
	if err := w.conn.Write(w.kind, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// CloseWrite tells the peer that no more frames follow.
func (c *Conn) CloseWrite() error {
	if half, ok := c.conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return c.Close()
}

// Close closes the connection.
func (c *Conn) Close() error { return c.conn.Close() }
