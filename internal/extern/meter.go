package extern

import (
	"math"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
)

// Rate configures one token bucket, in the meter's unit: bytes or packets.
type Rate struct {
	PerMicrosecond float64
	Burst          uint64
}

// Meter is an array of meters that all workers share. A meter has a bucket for each rate, the
// committed rate first and the peak rate last. A packet's colour is the number, from 1, of the last
// bucket that lacks tokens for it, or 0 (green). It takes tokens from the buckets after that one.
type Meter struct {
	buckets     []bucket
	size, rates int
	bytes       bool
	configured  atomic.Int64 // how many meters have rates
	lock        Lock         // guards buckets; a worker takes it once for a whole batch
}

type bucket struct {
	rate   uint64 // the inverted bits of a float64, so that zeroed memory is an unconfigured meter
	burst  uint64
	tokens uint64
	issued uint64 // all the tokens that the rate had yielded when the bucket was last filled
}

// NewMeter returns size unconfigured meters with that many rates each, for bytes or for packets.
func NewMeter(size, rates int, bytes bool) (*Meter, error) {
	m := &Meter{size: size, rates: rates, bytes: bytes}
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
	m.lock.Lock()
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
	m.lock.Unlock()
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
	m.store(index, rates)
	return nil
}

// SetAll gives every meter the same rates.
func (m *Meter) SetAll(rates []Rate) error {
	if err := m.Check(rates); err != nil {
		return err
	}
	for i := range m.size {
		m.store(i, rates)
	}
	return nil
}

// Clear takes a meter's rates away.
func (m *Meter) Clear(index int) error {
	if err := checkIndex(index, m.size); err != nil {
		return err
	}
	if m.Configured() > 0 {
		m.store(index, nil)
	}
	return nil
}

// Reset takes every meter's rates away.
func (m *Meter) Reset() {
	for i := 0; i < m.size && m.Configured() > 0; i++ {
		m.store(i, nil)
	}
}

// Configured returns how many meters have rates.
func (m *Meter) Configured() int { return int(m.configured.Load()) }

// Rates returns a meter's rates, or none if it is unconfigured.
func (m *Meter) Rates(index int) ([]Rate, error) {
	if err := checkIndex(index, m.size); err != nil || m.Configured() == 0 {
		return nil, err
	}
	var rates []Rate
	m.lock.Lock()
	defer m.lock.Unlock()
	for _, b := range m.at(index) {
		if b.rate != 0 {
			rates = append(rates, Rate{math.Float64frombits(^b.rate), b.burst})
		}
	}
	return rates, nil
}

func (m *Meter) store(index int, rates []Rate) {
	m.lock.Lock()
	defer m.lock.Unlock()
	buckets := m.at(index)
	if len(buckets) > 0 && buckets[0].rate != 0 {
		clear(buckets)
		m.configured.Add(-1)
	}
	for i, r := range rates {
		buckets[i] = bucket{rate: ^math.Float64bits(r.PerMicrosecond), burst: r.Burst, tokens: r.Burst}
	}
	if len(rates) > 0 {
		m.configured.Add(1)
	}
}
