// Package nanomsg speaks as much of nanomsg's Scalability Protocols as bmv2's clients need: the
// PUB and PAIR sockets, over ipc:// and tcp://.
package nanomsg

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"time"
)

// Protocol is the kind of a socket, as its greeting gives it.
type Protocol uint16

// The protocols. Pair talks to Pair, and Pub to Sub.
const (
	Pair Protocol = 0x10
	Pub  Protocol = 0x20
	Sub  Protocol = 0x21
)

func (p Protocol) peer() Protocol {
	if p == Pair {
		return Pair
	}
	return p ^ 1
}

func (p Protocol) greeting() [8]byte { return [8]byte{0, 'S', 'P', 0, byte(p >> 8), byte(p)} }

const (
	greetingTimeout = 10 * time.Second
	ipcMessage      = 1 // the byte before the length, on ipc only
)

// Conn carries whole messages. One goroutine may send while another receives.
type Conn struct {
	net.Conn
	in     *bufio.Reader
	prefix []byte
}

// Greet starts a connection as a socket of protocol p. It closes the connection if it fails.
func Greet(conn net.Conn, p Protocol) (*Conn, error) {
	c := &Conn{Conn: conn, in: bufio.NewReader(conn)}
	if _, ok := conn.(*net.UnixConn); ok {
		c.prefix = []byte{ipcMessage}
	}
	if err := c.greet(p); err != nil {
		conn.Close()
		return nil, err
	}
	return c, nil
}

func (c *Conn) greet(p Protocol) error {
	if err := c.SetDeadline(time.Now().Add(greetingTimeout)); err != nil {
		return err
	}
	greeting := p.greeting()
	if _, err := c.Write(greeting[:]); err != nil {
		return err
	}
	if _, err := io.ReadFull(c.in, greeting[:]); err != nil {
		return err
	}
	if want := p.peer().greeting(); greeting != want {
		return fmt.Errorf("the peer greeted with %x, not nanomsg's %x", greeting, want)
	}
	return c.SetDeadline(time.Time{})
}

// Send writes one message.
func (c *Conn) Send(message []byte) error {
	parts := net.Buffers{binary.BigEndian.AppendUint64(slices.Clip(c.prefix), uint64(len(message))), message}
	_, err := parts.WriteTo(c.Conn)
	return err
}

// Receive reads one message into buffer. A message that does not fit is an error, after which the
// connection is of no use.
func (c *Conn) Receive(buffer []byte) ([]byte, error) {
	header, err := c.in.Peek(len(c.prefix) + 8)
	if err != nil {
		return nil, err
	}
	if len(c.prefix) > 0 && header[0] != ipcMessage {
		return nil, fmt.Errorf("message type %d is not nanomsg's", header[0])
	}
	size := binary.BigEndian.Uint64(header[len(c.prefix):])
	if size > uint64(len(buffer)) {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", size, len(buffer))
	}
	if _, err = c.in.Discard(len(header)); err == nil {
		_, err = io.ReadFull(c.in, buffer[:size])
	}
	return buffer[:size], err
}
