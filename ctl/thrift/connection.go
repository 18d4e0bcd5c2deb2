package thrift

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/apache/thrift/lib/go/thrift"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/socket"
	"github.com/bmx-switch/bmx/internal/program"
)

// What one client may cost. Past any of these it loses its connection.
const (
	maxClients      = 4096
	maxRequestBytes = program.MaxFileSize + 1<<20 // the largest request is a program, in its envelope
	maxListLength   = 1 << 16
	// Requests that are under way share sharedBytes for what each has beyond ownBytes.
	ownBytes        = 64 << 10
	sharedBytes     = 2 * maxRequestBytes
	defaultPatience = 30 * time.Second
	replyChunk      = 256 << 10
)

func init() {
	// Otherwise the generated code starts a goroutine and a ticker for every call.
	thrift.ServerConnectivityCheckInterval = 0
}

// converse answers one client's requests in order, until it leaves or breaks a limit.
func (s *Server) converse(conn net.Conn) {
	// No Thrift request starts with bmxctl's greeting, so it can use this port too.
	start := make([]byte, len(ctlwire.Greeting))
	metered := &meteredConn{Conn: conn, patience: s.patience, shared: &s.borrowed}
	defer metered.rest()
	if _, err := metered.Read(start[:1]); err != nil {
		return
	}
	metered.begin()
	_, err := io.ReadFull(metered, start[1:])
	if err == nil && string(start) == ctlwire.Greeting {
		socket.ServeThrift(s.device, conn)
	} else if err == nil {
		err = s.answer(metered, start)
	}
	if err != nil && !errors.Is(err, net.ErrClosed) {
		s.log(fmt.Sprintf("Thrift client %s was disconnected: %v", conn.RemoteAddr(), err))
	}
}

func (s *Server) answer(conn *meteredConn, start []byte) (err error) {
	defer func() {
		// Whatever one request sets off must not end the switch.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its request could not be handled: %v", cause)
		}
	}()
	return s.device.Edit(func(edit device.Edit) error { return s.process(conn, start, edit) })
}

// process serves all of a connection's requests in one edit, which is suspended whenever the connection
// is read or written. So each handler runs within the edit, and a silent client holds nobody up.
func (s *Server) process(conn *meteredConn, start []byte, edit device.Edit) error {
	stream := suspending{conn, edit}
	transport := thrift.NewTBufferedTransport(thrift.NewStreamTransport(io.MultiReader(bytes.NewReader(start), stream), stream), 4096)
	protocol := thrift.NewTBinaryProtocolConf(transport,
		&thrift.TConfiguration{MaxMessageSize: maxRequestBytes, MaxContainerSize: maxListLength})
	ctx := context.WithValue(context.Background(), editKey{}, edit)
	ctx = context.WithValue(ctx, clientKey{}, s.device.Client(conn.Conn))
	replies := &streaming{TProtocol: protocol}
	ctx = context.WithValue(ctx, streamingKey{}, replies)
	for edit.Err() == nil {
		conn.rest()
		if _, err := transport.Peek(1); err != nil {
			return nil // leaving between requests is no fault
		}
		conn.begin()
		if ok, err := s.services.Process(ctx, protocol, replies); !ok && !unknownMethod(err) {
			return err
		}
	}
	return edit.Err()
}

// unknownMethod reports whether the request was read whole and refused, so that the next can follow.
func unknownMethod(err error) bool {
	refusal, ok := errors.AsType[thrift.TApplicationException](err)
	return ok && refusal.TypeId() == thrift.UNKNOWN_METHOD
}

// meteredConn bounds the size of a request, the time from its first byte to its last, and the time
// for which a client may leave a reply unread. Between requests a client may be silent for ever.
type meteredConn struct {
	net.Conn
	patience time.Duration
	shared   *atomic.Int64 // what all clients have of sharedBytes
	size     int           // of the request so far
	deadline time.Time
}

func (c *meteredConn) begin() { c.deadline = time.Now().Add(c.patience) }

func (c *meteredConn) rest() {
	c.resize(0)
	c.deadline = time.Time{}
}

// resize reports whether the request still fits.
func (c *meteredConn) resize(size int) bool {
	more := max(size, ownBytes) - max(c.size, ownBytes)
	c.size = size
	return more == 0 || c.shared.Add(int64(more)) <= sharedBytes
}

func (c *meteredConn) Read(p []byte) (int, error) {
	if c.size == maxRequestBytes {
		return 0, fmt.Errorf("a request is over the limit of %d bytes", maxRequestBytes)
	}
	if err := c.SetReadDeadline(c.deadline); err != nil {
		return 0, err
	}
	n, err := c.Conn.Read(p[:min(len(p), maxRequestBytes-c.size)])
	if !c.resize(c.size + n) {
		return 0, fmt.Errorf("the large requests under way are together over the limit of %d bytes", sharedBytes)
	}
	if errors.Is(err, io.EOF) && !c.deadline.IsZero() {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (c *meteredConn) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		if err = c.SetWriteDeadline(time.Now().Add(c.patience)); err == nil {
			var n int
			n, err = c.Conn.Write(p[written:min(len(p), written+replyChunk)])
			written += n
		}
	}
	return written, err
}
