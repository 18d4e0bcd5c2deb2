package nanomsg

import (
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl/internal/accept"
)

// The limits of a Publisher.
const (
	maxSubscribers = 256
	backlog        = 8192    // messages that wait for one subscriber
	backlogBytes   = 8 << 20 // and their size
)

// Publisher is a PUB socket. Subscribers filter by topic themselves, so each gets every message.
type Publisher struct {
	*accept.Loop

	mu          sync.Mutex
	subscribers map[*subscriber]struct{}
}

type subscriber struct {
	queue chan []byte
	bytes atomic.Int64
}

// NewPublisher binds an address. A subscriber gets what is published from its greeting on.
func NewPublisher(address string) (*Publisher, error) {
	listener, err := Listen(address)
	if err != nil {
		return nil, err
	}
	p := &Publisher{subscribers: map[*subscriber]struct{}{}}
	p.Loop = accept.Start(listener, maxSubscribers, p.serve)
	return p, nil
}

// Publish queues a message, which the caller must not change, for each subscriber. It never waits,
// and returns how many subscribers will get the message, and how many are too far behind to.
func (p *Publisher) Publish(message []byte) (queued, lost int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for s := range p.subscribers {
		if len(s.queue) == cap(s.queue) || s.bytes.Load() > backlogBytes {
			lost++
			continue
		}
		s.bytes.Add(int64(len(message)))
		s.queue <- message // there is room, and senders hold the lock
		queued++
	}
	return queued, lost
}

func (p *Publisher) serve(raw net.Conn) {
	s := &subscriber{queue: make(chan []byte, backlog)}
	p.mu.Lock()
	p.subscribers[s] = struct{}{}
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.subscribers, s)
	}()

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
