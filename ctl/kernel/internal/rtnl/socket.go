// Package rtnl reads Linux's routes, next hops, neighbours, rules and links over netlink. The netlink
// library knows no next-hop objects, and makes garbage for every route, of which there are a million.
package rtnl

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

var native = binary.NativeEndian

// Message is a netlink message. Body is good only as long as the buffer that it came in.
type Message struct {
	Type, Flags uint16
	Body        []byte
}

// Messages yields the messages in a buffer.
func Messages(buffer []byte) iter.Seq[Message] {
	return func(yield func(Message) bool) {
		for len(buffer) >= unix.NLMSG_HDRLEN {
			size := int(native.Uint32(buffer))
			if size < unix.NLMSG_HDRLEN || size > len(buffer) {
				return
			}
			if !yield(Message{native.Uint16(buffer[4:]), native.Uint16(buffer[6:]), buffer[unix.NLMSG_HDRLEN:size]}) {
				return
			}
			buffer = after(buffer, size)
		}
	}
}

// after skips an item and its padding.
func after(data []byte, size int) []byte { return data[min((size+3)&^3, len(data)):] }

func attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(data) >= unix.SizeofRtAttr {
			size := int(native.Uint16(data))
			if size < unix.SizeofRtAttr || size > len(data) {
				return
			}
			if !yield(native.Uint16(data[2:])&^unix.NLA_F_NESTED, data[unix.SizeofRtAttr:size]) {
				return
			}
			data = after(data, size)
		}
	}
}

func word(value []byte) uint32 {
	if len(value) < 4 {
		return 0
	}
	return native.Uint32(value)
}

// longestDatagram is the most that Linux puts in one part of a dump.
const longestDatagram = 32 << 10

// socket is in the namespace of the thread that opened it.
type socket struct {
	*os.File
	raw syscall.RawConn
}

func open(prepare func(fd int) error) (socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return socket{}, fmt.Errorf("opening a netlink socket: %w", err)
	}
	s := socket{File: os.NewFile(uintptr(fd), "netlink")}
	s.raw, err = s.SyscallConn()
	if err := cmp.Or(err, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}), prepare(fd)); err != nil {
		_ = s.Close()
		return socket{}, fmt.Errorf("preparing a netlink socket: %w", err)
	}
	return s, nil
}

// Conn asks the kernel one thing at a time.
type Conn struct {
	socket
	buffer []byte
}

// Dial opens a connection in the calling thread's network namespace.
func Dial() (*Conn, error) {
	s, err := open(func(int) error { return nil })
	return &Conn{s, make([]byte, longestDatagram)}, err
}

// ErrInterrupted says that a dump may have missed something, because what it listed changed meanwhile.
var ErrInterrupted = errors.New("the list changed while it was read")

// ask sends a request, and gives each part of the reply to use. After use has failed, it still reads
// the reply to its end, so that the connection stays in step.
func (c *Conn) ask(kind, flags uint16, body []byte, use func(part []byte) error) (err error) {
	request := make([]byte, unix.NLMSG_HDRLEN, unix.NLMSG_HDRLEN+len(body))
	native.PutUint32(request, uint32(cap(request)))
	native.PutUint16(request[4:], kind)
	native.PutUint16(request[6:], flags|unix.NLM_F_REQUEST)
	if _, err := c.Write(append(request, body...)); err != nil {
		return err
	}
	var interrupted error
	for {
		n, readErr := c.Read(c.buffer)
		if readErr != nil {
			return readErr
		}
		if err == nil && use != nil {
			err = use(c.buffer[:n])
		}
		for m := range Messages(c.buffer[:n]) {
			if m.Flags&unix.NLM_F_DUMP_INTR != 0 {
				interrupted = ErrInterrupted
			}
			if m.Type != unix.NLMSG_DONE && m.Type != unix.NLMSG_ERROR {
				continue
			}
			if code := int32(word(m.Body)); code < 0 {
				return unix.Errno(-code)
			}
			return cmp.Or(err, interrupted)
		}
	}
}

// Dump lists all objects of a kind, such as RTM_GETROUTE, in parts for Messages. A kernel that was built
// without that kind has none.
func (c *Conn) Dump(kind uint16, use func(part []byte) error) error {
	header := make([]byte, unix.SizeofRtMsg) // as long as a neighbour's and a rule's
	if kind == unix.RTM_GETNEXTHOP {
		header = header[:sizeofNextHopMsg]
	}
	err := c.ask(kind, unix.NLM_F_DUMP, header, use)
	if errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	return err
}

// Settle returns once the change that Linux is making has ended. Linux announces that an address or a
// link has gone before it removes their routes, and a dump does not wait for that. A request that
// changes nothing about the loopback interface does.
func (c *Conn) Settle() error {
	const loopback = 1
	return c.ask(unix.RTM_SETLINK, unix.NLM_F_ACK, linkHeader(loopback), nil)
}
