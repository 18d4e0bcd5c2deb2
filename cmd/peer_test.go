package cmd_test

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"testing"
	"time"
)

// peer is a nanomsg socket at the other end of a switch's ipc:// address.
type peer struct {
	t *testing.T
	net.Conn
}

// nanomsg's numbers for kinds of socket.
const pairSocket, subSocket = 0x10, 0x21

func (d *daemon) dial(name string, kind byte) peer {
	conn := orPanic(net.Dial("unix", d.path(name)))
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	d.t.Cleanup(func() { conn.Close() })
	greeting := []byte{0, 'S', 'P', 0, 0, kind, 0, 0}
	orPanic(conn.Write(greeting))
	orPanic(io.ReadFull(conn, greeting))
	return peer{d.t, conn}
}

// write frames a message as ipc:// does: a byte of 1, and the length in 64 bits.
func (p peer) write(message []byte) error {
	_, err := p.Write(append(binary.BigEndian.AppendUint64([]byte{1}, uint64(len(message))), message...))
	return err
}

func (p peer) next() []byte {
	var header [9]byte
	orPanic(io.ReadFull(p, header[:]))
	message := make([]byte, binary.BigEndian.Uint64(header[1:]))
	orPanic(io.ReadFull(p, message))
	return message
}

// The types of --packet-in's messages.
const (
	portAdd, portRemove, portStatus, packetIn, packetOut, infoRequest, infoReply = 0, 1, 2, 3, 4, 5, 6
)

func peerMessage(kind, port, more int, body string) []byte {
	return append(orPanic(binary.Append(nil, binary.NativeEndian, []int32{int32(kind), int32(port), int32(more)})), body...)
}

func (p peer) send(kind, port, more int, body string) {
	p.t.Helper()
	if err := p.write(peerMessage(kind, port, more, body)); err != nil {
		p.t.Fatal(err)
	}
}

func (p peer) expect(kind, port, more int, body string) {
	p.t.Helper()
	if got, want := p.next(), peerMessage(kind, port, more, body); !bytes.Equal(got, want) {
		p.t.Errorf("got %x, want %x", got, want)
	}
}
