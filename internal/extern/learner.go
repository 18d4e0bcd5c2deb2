package extern

import (
	"math"
	"slices"
	"time"
)

// LearnConfig says when a Learner sends a batch, and how long it filters duplicates.
type LearnConfig struct {
	MaxSamples int           // a batch goes once it has this many samples; 0 acts as 1
	Timeout    time.Duration // or this long after its first sample; 0 means never
	AckTimeout time.Duration // a batch counts as acknowledged this long after it went; 0 means never
}

// DefaultLearnConfig is bmv2's.
var DefaultLearnConfig = LearnConfig{MaxSamples: 16, Timeout: time.Second}

// DigestList is what a subscriber receives. All subscribers share Data, and must not change it.
type DigestList struct {
	ID      uint64 // counts from 0; what Ack and AckBatch take
	Samples int
	Data    []byte // the samples, one after the other
	Time    int64  // the clock when it was sent
}

const (
	// maxBatchBytes keeps a batch within what a client's transport accepts.
	maxBatchBytes = 256 << 10
	// maxHeld bounds the samples kept for a controller that never acknowledges. Past it, or past
	// maxHeldBytes, the oldest batch counts as acknowledged.
	maxHeld      = 1 << 17
	maxHeldBytes = 16 << 20
)

// Learner gathers a digest's samples into batches, as bmv2's learn engine does. A sample that
// equals one that is waiting to be sent or to be acknowledged is dropped.
type Learner struct {
	digest      *Digest
	config      LearnConfig
	subscribers []*func(DigestList)

	open    []byte // the batch being filled, whose ID is nextID
	samples int
	started int64
	nextID  uint64
	ready   []DigestList

	filter map[string]uint64     // the batch that holds each unacknowledged sample
	sent   map[uint64]DigestList // the batches not acknowledged as a whole
	oldest uint64                // sent has no lower ID
	held   int                   // the samples in sent
}

// Learner returns the learner that every digest has, which starts with bmv2's settings.
func (d *Digest) Learner() *Learner { return d.standard }

// NewLearner adds a learner with its own batches, filter and acknowledgements.
func (d *Digest) NewLearner(config LearnConfig) *Learner {
	l := &Learner{digest: d, config: config, filter: map[string]uint64{}, sent: map[uint64]DigestList{}}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.learners = append(d.learners, l)
	return l
}

// Close removes a learner that NewLearner made, and its subscribers.
func (l *Learner) Close() {
	d := l.digest
	d.mu.Lock()
	defer d.mu.Unlock()
	d.learners = slices.DeleteFunc(d.learners, func(other *Learner) bool { return other == l })
	d.wanted.Add(-int32(len(l.subscribers)))
	l.subscribers = nil
}

// Subscribe has deliver called with each batch, in order and off the packet path, until cancel is
// called; a batch already on its way may still arrive. deliver must not block, and must not Poll.
func (l *Learner) Subscribe(deliver func(DigestList)) (cancel func()) {
	d := l.digest
	d.mu.Lock()
	defer d.mu.Unlock()
	d.makeRings()
	l.subscribers = append(l.subscribers, &deliver)
	d.wanted.Add(1)
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		if i := slices.Index(l.subscribers, &deliver); i >= 0 {
			l.subscribers = slices.Delete(l.subscribers, i, i+1)
			d.wanted.Add(-1)
		}
	}
}

// Config returns the settings.
func (l *Learner) Config() LearnConfig {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	return l.config
}

// Configure changes the settings, also for the batch being filled.
func (l *Learner) Configure(c LearnConfig) { l.change(func() { l.config = c }) }

// SetTimeout changes only the Timeout.
func (l *Learner) SetTimeout(t time.Duration) { l.change(func() { l.config.Timeout = t }) }

// SetMaxSamples changes only MaxSamples.
func (l *Learner) SetMaxSamples(n int) { l.change(func() { l.config.MaxSamples = n }) }

func (l *Learner) change(edit func()) {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	edit()
	if l.samples > 0 {
		l.digest.wake()
	}
}

// Ack lets some samples of a batch, by position, be sent again. What does not exist is ignored.
func (l *Learner) Ack(batch uint64, samples ...int) {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	b := l.sent[batch]
	for _, i := range samples {
		if i >= 0 && i < b.Samples {
			l.unfilter(b, i)
		}
	}
}

// AckBatch acknowledges every sample of a batch.
func (l *Learner) AckBatch(batch uint64) {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	l.forget(batch)
}

// AckAll acknowledges every batch that was sent.
func (l *Learner) AckAll() {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	for batch := range l.sent {
		l.forget(batch)
	}
}

// Reset forgets all samples and numbers batches from 0 again. Settings and subscribers stay.
func (l *Learner) Reset() {
	l.digest.mu.Lock()
	defer l.digest.mu.Unlock()
	l.open, l.samples, l.nextID, l.ready, l.oldest, l.held = nil, 0, 0, nil, 0, 0
	clear(l.filter)
	clear(l.sent)
}

func (l *Learner) add(sample []byte, now int64) {
	if _, waiting := l.filter[string(sample)]; waiting || len(l.subscribers) == 0 {
		return
	}
	l.filter[string(sample)] = l.nextID
	l.open = append(l.open, sample...)
	l.samples++
	if l.samples == 1 {
		l.started = now
	}
	if l.full() {
		l.flush(now)
	}
}

func (l *Learner) full() bool {
	return l.samples >= l.config.MaxSamples || len(l.open) >= maxBatchBytes
}

// flushIfDue returns how long the open batch may still wait.
func (l *Learner) flushIfDue(now int64) time.Duration {
	left := time.Duration(math.MaxInt64)
	if l.samples == 0 {
		return left
	}
	if l.config.Timeout > 0 {
		left = l.config.Timeout - time.Duration(now-l.started)
	}
	if left > 0 && !l.full() {
		return left
	}
	l.flush(now)
	return math.MaxInt64
}

func (l *Learner) flush(now int64) {
	b := DigestList{ID: l.nextID, Samples: l.samples, Data: l.open, Time: now}
	l.ready, l.sent[b.ID] = append(l.ready, b), b
	l.held += b.Samples
	l.open, l.samples = nil, 0
	l.nextID++
}

// expire forgets the batches that are too old, or too many.
func (l *Learner) expire(now int64) {
	for ; l.oldest < l.nextID; l.oldest++ {
		b, held := l.sent[l.oldest]
		late := l.config.AckTimeout > 0 && time.Duration(now-b.Time) >= l.config.AckTimeout
		if held && !late && l.held <= maxHeld && l.held*l.digest.size <= maxHeldBytes {
			return
		}
		l.forget(l.oldest)
	}
}

func (l *Learner) forget(batch uint64) {
	b := l.sent[batch]
	for i := range b.Samples {
		l.unfilter(b, i)
	}
	l.held -= b.Samples
	delete(l.sent, batch)
}

func (l *Learner) unfilter(b DigestList, i int) {
	// After an earlier acknowledgement the sample may have come again, in a later batch.
	if sample := b.Data[i*l.digest.size:][:l.digest.size]; l.filter[string(sample)] == b.ID {
		delete(l.filter, string(sample))
	}
}

func (l *Learner) appendDeliveries(deliveries []func()) []func() {
	for _, b := range l.ready {
		for _, deliver := range l.subscribers {
			deliveries = append(deliveries, func() { (*deliver)(b) })
		}
	}
	l.ready = nil
	return deliveries
}
