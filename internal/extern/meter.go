package extern

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/rcu"
	"github.com/bmx-switch/bmx/internal/spin"
)

// Rate configures one token bucket, in the meter's unit: bytes or packets.
type Rate struct {
	PerMicrosecond float64
	Burst          uint64
}

// Meter is an array of meters that all workers share. A meter has a bucket for each rate, the
// committed rate first and the peak rate last. A packet's colour is the number, from 1, of the last
// bucket that lacks tokens for it, or 0 (green). It takes tokens from the buckets after that one.
//
// Only workers write buckets: the control side posts a task to change a meter's rates.
type Meter struct {
	buckets     []bucket
	size, rates int
	bytes       bool
	configured  atomic.Int64 // how many meters have rates
	workers     *rcu.Domain
	lock        spin.Lock // guards buckets; with several workers, each takes it once for a whole batch

	mu     sync.Mutex // held by the control side to post a task, and to read rates
	posted rcu.Ticket // its last task
}

// meterPiece is how many meters one task sets.
const meterPiece = 1 << 12

type bucket struct {
	rate   uint64 // the inverted bits of a float64, so that zeroed memory is an unconfigured meter
	burst  uint64
	tokens uint64
	issued uint64 // all the tokens that the rate had yielded when the bucket was last filled
}

// NewMeter returns size unconfigured meters with that many rates each, for bytes or for packets.
func NewMeter(size, rates int, bytes bool, workers *rcu.Domain) (*Meter, error) {
	m := &Meter{size: size, rates: rates, bytes: bytes, workers: workers}
	var err error
	if m.buckets, err = reserve[bucket](m, size, rates); err != nil {
		return nil, err
	}
	return m, nil
}

// Size returns the number of meters.
func (m *Meter) Size() int { return m.size }

// Execute colours the packet of each lane at the time now, in nanoseconds. The indexes are in range.
// A meter without rates gives green. colours may be index or lengths.
func (m *Meter) Execute(lanes lane.List, index, lengths *lane.Column, now int64, colours *lane.Column) {
	if m.configured.Load() == 0 {
		for _, i := range lanes {
			colours[i&lane.Last] = 0
		}
		return
	}
	micros := float64(max(now, 0) / 1000)
	if m.workers.Workers() == 1 {
		m.colour(lanes, index, lengths, micros, colours)
		return
	}
	// Other workers have half of the buckets' cache lines. Those misses overlap here, outside the lock.
	lane.PrefetchEach(lanes, index, lane.Address(unsafe.SliceData(m.buckets)), uint64(m.rates)*uint64(unsafe.Sizeof(bucket{})))
	var stripes spin.Stripes
	for _, i := range lanes {
		stripes |= spin.StripeOf(index[i&lane.Last])
	}
	m.lock.LockStripes(stripes)
	m.colour(lanes, index, lengths, micros, colours)
	m.lock.UnlockStripes(stripes)
}

func (m *Meter) colour(lanes lane.List, index, lengths *lane.Column, micros float64, colours *lane.Column) {
	for _, i := range lanes {
		cost := uint64(1)
		if m.bytes {
			cost = lengths[i&lane.Last]
		}
		buckets := m.at(int(index[i&lane.Last]))
		colour := 0
		if buckets[0].rate != 0 {
			for colour = len(buckets); colour > 0; colour-- {
				b := &buckets[colour-1]
				b.fill(micros)
				if b.tokens < cost {
					break
				}
				b.tokens -= cost
			}
		}
		colours[i&lane.Last] = uint64(colour)
	}
}

// fill counts tokens from time zero, as bmv2 does, so that fractions of a token are never lost.
// Another worker may have been here with a later time.
func (b *bucket) fill(micros float64) {
	due := micros * math.Float64frombits(^b.rate)
	if due >= 1<<63 {
		b.tokens = b.burst
	} else if issued := uint64(int64(due)); issued > b.issued {
		b.tokens += min(issued-b.issued, b.burst-b.tokens)
		b.issued = issued
	}
}

func (m *Meter) at(index int) []bucket { return m.buckets[index*m.rates:][:m.rates] }

// Check says whether Set would accept the rates.
func (m *Meter) Check(rates []Rate) error {
	if len(rates) != m.rates {
		return refuse(BadRatesList, "the meter takes %d rates, not %d", m.rates, len(rates))
	}
	for i, r := range rates {
		if math.IsNaN(r.PerMicrosecond) || math.IsInf(r.PerMicrosecond, 0) || r.PerMicrosecond < 0 {
			return refuse(InvalidInfoRate, "rate %d is %v: give a finite number, zero or more", i+1, r.PerMicrosecond)
		}
		if i > 0 && r.PerMicrosecond < rates[i-1].PerMicrosecond {
			return refuse(InvalidInfoRate, "rate %d is below rate %d: give the committed rate before the peak rate", i+1, i)
		}
	}
	return nil
}

// Set gives one meter its rates, with full buckets.
func (m *Meter) Set(index int, rates []Rate) error {
	if err := checkIndex(index, m.size); err != nil {
		return err
	}
	if err := m.Check(rates); err != nil {
		return err
	}
	m.post(index, index+1, rates)
	return nil
}

// SetAll gives every meter the same rates.
func (m *Meter) SetAll(rates []Rate) error {
	if err := m.Check(rates); err != nil {
		return err
	}
	for first := 0; first < m.size; first += meterPiece {
		m.post(first, min(first+meterPiece, m.size), rates)
	}
	return nil
}

// Clear takes a meter's rates away.
func (m *Meter) Clear(index int) error {
	if err := checkIndex(index, m.size); err != nil {
		return err
	}
	if !m.isUnconfigured(index) {
		m.post(index, index+1, nil)
	}
	return nil
}

// Reset takes every meter's rates away.
func (m *Meter) Reset() {
	for first := 0; first < m.size && m.Configured() > 0; first += meterPiece {
		m.post(first, min(first+meterPiece, m.size), nil)
	}
}

// isUnconfigured reports that a meter has no rates, if that can be known without waiting for a task.
func (m *Meter) isUnconfigured(index int) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.workers.Done(m.posted) && (m.configured.Load() == 0 || m.at(index)[0].rate == 0)
}

// Configured returns how many meters have rates.
func (m *Meter) Configured() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.workers.Finish(m.posted)
	return int(m.configured.Load())
}

// Rates returns a meter's rates, or none if it is unconfigured.
func (m *Meter) Rates(index int) ([]Rate, error) {
	if err := checkIndex(index, m.size); err != nil || m.Configured() == 0 {
		return nil, err
	}
	defer m.workers.Pace(lineCost)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.workers.Finish(m.posted) // packets change neither rate nor burst
	var rates []Rate
	buckets := m.at(index)
	for i := range buckets {
		if b := &buckets[i]; b.rate != 0 {
			rates = append(rates, Rate{math.Float64frombits(^b.rate), b.burst})
		}
	}
	return rates, nil
}

// post has a worker give rates, or none, to the meters from first up to end.
func (m *Meter) post(first, end int, rates []Rate) {
	rates = slices.Clone(rates)
	defer m.workers.Pace(taskCost + time.Duration((end-first)*m.rates*4)*wordCost)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.posted = m.workers.Post(func() { m.store(first, end, rates) })
	if end-first > 1 {
		m.workers.Finish(m.posted) // or long tasks would pile up before a sleeping worker's next packet
	}
}

func (m *Meter) store(first, end int, rates []Rate) {
	m.lock.Lock()
	change := int64(0)
	for index := first; index < end; index++ {
		buckets := m.at(index)
		if len(buckets) > 0 && buckets[0].rate != 0 {
			clear(buckets)
			change--
		}
		for i, r := range rates {
			buckets[i] = bucket{rate: ^math.Float64bits(r.PerMicrosecond), burst: r.Burst, tokens: r.Burst}
		}
		if len(rates) > 0 {
			change++
		}
	}
	m.configured.Add(change)
	m.lock.Unlock()
}
