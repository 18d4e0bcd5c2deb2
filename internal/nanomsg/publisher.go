package nanomsg

import (
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/accept"
)

// The limits of a Publisher.
const (
	maxSubscribers = 64
	backlog        = 8192    // messages that wait for one subscriber
	backlogBytes   = 8 << 20 // and their size
)

// Publisher is a PUB socket. Subscribers filter by topic themselves, so each gets every message.
type Publisher struct {
	*accept.Loop
	audience func(present bool)
	lost     atomic.Uint64

	joining     sync.Mutex // orders the calls of audience
	mu          sync.Mutex
	subscribers map[*subscriber]struct{}
}

type subscriber struct {
	queue chan []byte
	bytes atomic.Int64
}

// NewPublisher binds an address. It calls audience before the first subscriber is greeted, and
// when the last one has gone.
func NewPublisher(address string, audience func(present bool)) (*Publisher, error) {
	listener, err := Listen(address)
	if err != nil {
		return nil, err
	}
	p := &Publisher{audience: audience, subscribers: map[*subscriber]struct{}{}}
	p.Loop = accept.Start(listener, maxSubscribers, p.serve)
	return p, nil
}

// Publish queues a message, which the caller must not change, for each subscriber. It never waits.
func (p *Publisher) Publish(message []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for s := range p.subscribers {
		if len(s.queue) == cap(s.queue) || s.bytes.Load() > backlogBytes {
			p.lost.Add(1)
			continue
		}
		s.bytes.Add(int64(len(message)))
		s.queue <- message // there is room, and senders hold the lock
	}
}

// Lost counts the messages that a subscriber missed because it was too slow.
func (p *Publisher) Lost() uint64 { return p.lost.Load() }

func (p *Publisher) serve(raw net.Conn) {
	s := &subscriber{queue: make(chan []byte, backlog)}
	p.change(func() { p.subscribers[s] = struct{}{} })
	defer p.change(func() { delete(p.subscribers, s) })

	conn, err := Greet(raw, Pub)
	if err != nil {
		return
	}
	gone := make(chan struct{})
	go func() {
		// A subscriber says nothing after its greeting, so whatever ends this read ends it.
		_, _ = io.ReadFull(conn.in, make([]byte, 1))
		conn.Close()
		close(gone)
	}()
	for {
		select {
		case <-gone:
			return
		case message := <-s.queue:
			if conn.Send(message) != nil {
				return
			}
			s.bytes.Add(-int64(len(message)))
		}
	}
}

func (p *Publisher) change(edit func()) {
	p.joining.Lock()
	defer p.joining.Unlock()
	p.mu.Lock()
	before := len(p.subscribers) > 0
	edit()
	after := len(p.subscribers) > 0
	p.mu.Unlock()
	if before != after {
		p.audience(after)
	}
}
