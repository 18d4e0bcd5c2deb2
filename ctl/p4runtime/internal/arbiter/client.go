package arbiter

import (
	"context"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// What may wait for one controller.
const (
	maxWaiting      = 4096
	maxWaitingBytes = 16 << 20
	maxAdvisories   = 64
)

// Client is one stream.
type Client struct {
	// The Arbiter's lock guards these.
	role      *role // nil before its first update
	election  *p4v1.Uint128
	namesRole bool

	advisories chan *p4v1.StreamMessageResponse
	messages   chan sized
	bytes      atomic.Int64    // of messages
	room       chan<- struct{} // the Arbiter's
}

type sized struct {
	message *p4v1.StreamMessageResponse
	bytes   int64
}

// NewClient returns a client that has no role yet.
func (a *Arbiter) NewClient() *Client {
	return &Client{advisories: make(chan *p4v1.StreamMessageResponse, maxAdvisories), messages: make(chan sized, maxWaiting), room: a.room}
}

// advise queues the outcome of an election. The newest is never lost: the oldest makes room. The
// caller holds the Arbiter's lock, so nobody else takes that room.
func (c *Client) advise(m *p4v1.StreamMessageResponse) {
	if len(c.advisories) == cap(c.advisories) {
		select {
		case <-c.advisories:
		default:
		}
	}
	c.advisories <- m
}

func (c *Client) offer(m *p4v1.StreamMessageResponse) bool {
	size := int64(proto.Size(m))
	if c.bytes.Add(size) <= maxWaitingBytes {
		select {
		case c.messages <- sized{m, size}:
			return true
		default:
		}
	}
	c.bytes.Add(-size)
	return false
}

// Next returns the next message to send, the outcomes of elections first. It returns nil once the
// context has ended and nothing waits.
func (c *Client) Next(ctx context.Context) *p4v1.StreamMessageResponse {
	for {
		if len(c.advisories) > 0 {
			select {
			case m := <-c.advisories:
				return m
			default:
			}
		}
		select {
		case m := <-c.advisories:
			return m
		case s := <-c.messages:
			c.bytes.Add(-s.bytes)
			signal(c.room)
			return s.message
		case <-ctx.Done():
			if len(c.advisories)+len(c.messages) == 0 {
				return nil
			}
		}
	}
}
