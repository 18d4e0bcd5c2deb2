// Package learn gathers the samples of a digest into numbered batches, as bmv2's learning does: a
// sample is not sent again until the controller has acknowledged it.
package learn

import (
	"sync"
	"time"
)

// MaxPending is the most samples that a list remembers. Past it the oldest batch is forgotten, so
// that a controller which never acknowledges cannot use up the switch's memory.
const MaxPending = 1 << 18

// Batch is what one notification carries. It is good only during the call that gives it.
type Batch struct {
	ID      uint64
	Samples []string
}

// List is the state of one learn list. Its methods are safe for concurrent callers.
type List struct {
	send func(Batch)

	mu      sync.Mutex
	size    int
	timeout time.Duration
	timer   *time.Timer
	open    Batch
	sent    map[uint64]*sentBatch
	oldest  uint64            // no batch in sent has a lower id
	pending map[string]uint64 // each sample that awaits acknowledgement, with its batch
	held    int               // the samples of the batches in sent, acknowledged or not
}

type sentBatch struct {
	samples []string
	waiting int
}

// New returns a list with bmv2's defaults: one sample a batch, and a timeout of a second.
func New(send func(Batch)) *List {
	return &List{send: send, size: 1, timeout: time.Second, sent: map[uint64]*sentBatch{}, pending: map[string]uint64{}}
}

// Add takes a sample, unless the same one awaits acknowledgement.
func (l *List) Add(sample []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, ok := l.pending[string(sample)]; ok {
		return
	}
	text := string(sample)
	l.pending[text] = l.open.ID
	l.open.Samples = append(l.open.Samples, text)
	if len(l.open.Samples) >= l.size {
		l.flush()
	} else if len(l.open.Samples) == 1 {
		l.arm()
	}
}

// SetSize sets how many samples fill a batch.
func (l *List) SetSize(samples int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.size = min(max(samples, 1), MaxPending)
	if len(l.open.Samples) >= l.size {
		l.flush()
	}
}

// SetTimeout sets how long a batch that is not full waits after its first sample. 0 is for ever.
func (l *List) SetTimeout(timeout time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.timeout = timeout
	l.arm()
}

// Acknowledge lets some samples of a batch, given by their places in it, be sent again.
func (l *List) Acknowledge(id uint64, places []int32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := l.sent[id]
	if batch == nil {
		return
	}
	for _, i := range places {
		if i >= 0 && int(i) < len(batch.samples) && l.release(id, batch.samples[i]) {
			batch.waiting--
		}
	}
	if batch.waiting == 0 {
		l.forget(id)
	}
}

// AcknowledgeBatch lets all the samples of a batch be sent again.
func (l *List) AcknowledgeBatch(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(id)
}

// Reset forgets every sample, and numbers batches from 0 again. The settings stay.
func (l *List) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open, l.oldest, l.held = Batch{}, 0, 0
	l.sent, l.pending = map[uint64]*sentBatch{}, map[string]uint64{}
	l.arm()
}

// arm makes the timer match the open batch.
func (l *List) arm() {
	if l.timer != nil {
		l.timer.Stop()
		l.timer = nil
	}
	if l.timeout <= 0 || len(l.open.Samples) == 0 {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(l.timeout, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.timer == timer { // or else it was stopped too late
			l.flush()
		}
	})
	l.timer = timer
}

func (l *List) flush() {
	batch := l.open
	l.open = Batch{ID: batch.ID + 1}
	l.arm()
	l.sent[batch.ID] = &sentBatch{batch.Samples, len(batch.Samples)}
	for l.held += len(batch.Samples); l.held > MaxPending; l.oldest++ {
		l.forget(l.oldest)
	}
	l.send(batch)
}

func (l *List) forget(id uint64) {
	if batch := l.sent[id]; batch != nil {
		for _, sample := range batch.samples {
			l.release(id, sample)
		}
		l.held -= len(batch.samples)
		delete(l.sent, id)
	}
}

// release leaves alone a sample that has since been sent in a later batch.
func (l *List) release(id uint64, sample string) bool {
	if in, ok := l.pending[sample]; !ok || in != id {
		return false
	}
	delete(l.pending, sample)
	return true
}
