package kernel

import (
	"sync"
	"time"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/rtnl"
)

const (
	// maxBacklog is some two million routes. Past that, reading all again is the shorter way.
	maxBacklog = 128 << 20
	// gather lets announcements add up, since waking for each would cost more than applying it.
	gather = time.Millisecond
)

// backlog takes announcements off the socket while the tables are being written, so that it does not overrun.
type backlog struct {
	ready chan struct{}

	mu       sync.Mutex
	batches  []rtnl.Announcements // the first stays until it has been applied
	bytes    int
	overruns int
	worst    time.Duration
}

// fill runs until the listener is closed.
func (b *backlog) fill(l *rtnl.Listener) {
	for {
		batch, err := l.Next()
		if err != nil {
			return
		}
		b.add(batch)
		if batch.Count < 100 {
			time.Sleep(gather)
		}
	}
}

func (b *backlog) add(batch rtnl.Announcements) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if batch.Overrun || b.bytes > maxBacklog {
		b.batches, b.bytes = b.batches[:min(1, len(b.batches))], 0
		batch = rtnl.Announcements{Heard: batch.Heard, Overrun: true}
		b.overruns++
	}
	b.batches, b.bytes = append(b.batches, batch), b.bytes+len(batch.Data)
	b.signal()
}

func (b *backlog) signal() {
	select {
	case b.ready <- struct{}{}:
	default:
	}
}

func (b *backlog) first() (batch rtnl.Announcements, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.batches) == 0 {
		return batch, false
	}
	return b.batches[0], true
}

func (b *backlog) applied() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.worst, b.bytes = max(b.worst, time.Since(b.batches[0].Heard)), max(0, b.bytes-len(b.batches[0].Data))
	b.batches[0] = rtnl.Announcements{}
	b.batches = b.batches[1:]
	if len(b.batches) > 0 {
		b.signal()
	}
}

// report returns how many announcements wait, and since when.
func (b *backlog) report() (waiting int, since time.Time, worst time.Duration, overruns int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, batch := range b.batches {
		waiting += batch.Count
	}
	if len(b.batches) > 0 {
		since = b.batches[0].Heard
	}
	return waiting, since, b.worst, b.overruns
}
