package packetin

import (
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/ctl/internal/nanomsg"
)

const outboxBytes = 32 << 20

// outbox holds messages between the workers and the socket, so that no worker waits for the peer.
type outbox struct {
	filled chan struct{}
	lost   atomic.Uint64

	mu      sync.Mutex
	waiting []byte // each message, after its 32-bit length
}

func newOutbox() *outbox { return &outbox{filled: make(chan struct{}, 1)} }

func (o *outbox) put(kind, port, more uint32, body []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.waiting) > outboxBytes {
		o.lost.Add(1)
		return
	}
	for _, word := range [...]uint32{uint32(headerSize + len(body)), kind, port, more} {
		o.waiting = order.AppendUint32(o.waiting, word)
	}
	o.waiting = append(o.waiting, body...)
	select {
	case o.filled <- struct{}{}:
	default:
	}
}

// drain sends messages until the peer has gone.
func (o *outbox) drain(conn *nanomsg.Conn, gone <-chan struct{}) {
	var taken []byte
	for {
		select {
		case <-gone:
			return
		case <-o.filled:
		}
		o.mu.Lock()
		taken, o.waiting = o.waiting, taken[:0]
		o.mu.Unlock()
		for rest := taken; len(rest) > 0; {
			end := 4 + order.Uint32(rest)
			if conn.Send(rest[4:end]) != nil {
				o.lost.Add(1)
			}
			rest = rest[end:]
		}
	}
}
