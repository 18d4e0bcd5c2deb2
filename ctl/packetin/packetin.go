// Package packetin is bmv2's --packet-in: one nanomsg PAIR socket that carries the packets of
// every port, each message with its port's number.
package packetin

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/bmx-switch/bmx/ctl/internal/accept"
	"github.com/bmx-switch/bmx/ctl/internal/nanomsg"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/packet"
)

// A message starts with three 32-bit numbers in the host's order: its type, a port, and one more,
// which for a packet is its length.
const (
	portAdd = iota
	portRemove
	portSetStatus
	packetIn
	packetOut
	infoRequest
	infoReply

	headerSize   = 12
	notSupported = 1 // the status of every infoReply
	maxWaiting   = 16
)

var order = binary.NativeEndian

// Socket is the switch's end.
type Socket struct {
	listener net.Listener
	log      func(line string)
	out      *outbox
	loop     *accept.Loop
	stop     context.CancelFunc

	turn  sync.Mutex // a PAIR has one peer at a time
	ports map[uint32]*port
}

// Listen binds an address. log gets a line for each thing that a peer does wrong.
func Listen(address string, log func(line string)) (*Socket, error) {
	listener, err := nanomsg.Listen(address)
	if err != nil {
		return nil, err
	}
	return &Socket{listener: listener, log: log, out: newOutbox(), ports: map[uint32]*port{}}, nil
}

// Send queues a packet for the peer, or for the next one if there is none. It does not block.
func (s *Socket) Send(port uint32, frame []byte) {
	s.out.put(packetOut, port, uint32(len(frame)), frame)
}

// Lost counts the messages that found no room because the peer did not read.
func (s *Socket) Lost() uint64 { return s.out.lost.Load() }

// Serve starts to give the peer's packets to sw.
func (s *Socket) Serve(sw *engine.Switch) {
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	s.loop = accept.Start(s.listener, maxWaiting, func(raw net.Conn) {
		err := s.converse(ctx, sw, raw)
		if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) && ctx.Err() == nil {
			s.log(fmt.Sprintf("the --packet-in peer was disconnected: %v", err))
		}
	})
}

// Close ends the peer's connection. Send may still be called.
func (s *Socket) Close() error {
	if s.loop == nil {
		return s.listener.Close()
	}
	s.stop()
	return s.loop.Close()
}

func (s *Socket) converse(ctx context.Context, sw *engine.Switch, raw net.Conn) error {
	conn, err := nanomsg.Greet(raw, nanomsg.Pair)
	if err != nil {
		return err
	}
	s.turn.Lock()
	defer s.turn.Unlock()

	gone := make(chan struct{})
	var sending sync.WaitGroup
	sending.Go(func() { s.out.drain(conn, gone) })
	defer sending.Wait()
	defer conn.Close()
	defer close(gone)

	buffer := make([]byte, headerSize+packet.MaxLen)
	for {
		message, err := conn.Receive(buffer)
		if err != nil {
			return err
		}
		if err := s.handle(ctx, sw, message); err != nil && ctx.Err() == nil {
			s.log(fmt.Sprintf("a --packet-in message was ignored: %v", err))
		}
	}
}

func (s *Socket) handle(ctx context.Context, sw *engine.Switch, message []byte) error {
	if len(message) < headerSize {
		return fmt.Errorf("it has %d bytes, and its header alone takes %d", len(message), headerSize)
	}
	kind, number, more := order.Uint32(message), order.Uint32(message[4:]), order.Uint32(message[8:])
	body, known := message[headerSize:], s.ports[number]
	switch kind {
	case packetIn:
		if int(more) > len(body) {
			return fmt.Errorf("it announces a packet of %d bytes, and has %d", more, len(body))
		}
		return sw.Post(ctx, engine.Frame{Port: number, Data: body[:more]})
	case portAdd:
		p := &port{socket: s, number: number}
		if err := sw.AddPort(number, p); errors.Is(err, engine.ErrPortExists) {
			return nil
		} else if err != nil {
			return err
		}
		s.ports[number] = p
	case portRemove:
		if known != nil {
			delete(s.ports, number)
			return sw.RemovePort(number)
		}
	case portSetStatus:
		if more > 1 {
			return fmt.Errorf("%d is not a port's status: use 0 for down or 1 for up", more)
		}
		if known != nil {
			known.setUp(more == 1)
		}
	case infoRequest:
		s.out.put(infoReply, number, more, order.AppendUint32(nil, notSupported))
	default:
		return fmt.Errorf("a switch does not take messages of type %d", kind)
	}
	return nil
}
