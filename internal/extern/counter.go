package extern

import (
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/rcu"
)

// Count is the value of one counter.
type Count struct{ Bytes, Packets uint64 }

// Counter is an array of counters.
//
// It has a row for each worker, which only that worker writes, with plain aligned stores, and a last
// row for the control side. A counter's value is the sum of its column, modulo 2^64. Writing one
// therefore adjusts the last row, and never competes with a worker's increment.
type Counter struct {
	cells        []Count
	size, stride int
	workers      *rcu.Domain
	mu           sync.Mutex // guards the last row
}

const (
	countsInLine = 4
	// counterPiece is how many counters the control side reads between two rests.
	counterPiece = 1024
)

// NewCounter returns size counters at zero.
func NewCounter(size int, workers *rcu.Domain) (*Counter, error) {
	const pair = 2 * countsInLine // a CPU fetches cache lines in pairs
	c := &Counter{size: size, stride: (size + pair - 1) / pair * pair, workers: workers}
	var err error
	if c.cells, err = reserve[Count](c, workers.Workers()+1, c.stride); err != nil {
		return nil, err
	}
	return c, nil
}

// Row returns the counters that a worker adds to. They never move, and last as long as the Counter
// is reachable.
func (c *Counter) Row(worker int) []Count { return c.cells[worker*c.stride:][:c.size] }

// Room returns how many counters lie at the start of a Row. Nothing reads those beyond Size.
func (c *Counter) Room() int { return c.stride }

// Size returns the number of counters.
func (c *Counter) Size() int { return c.size }

// Add counts the packet of each lane. An index out of range is ignored.
func (c *Counter) Add(worker int, lanes lane.List, index, lengths *lane.Column) {
	row := c.Row(worker)
	_, _ = index[0], lengths[0]
	for _, i := range lanes {
		if at := index[i&lane.Last]; at < uint64(len(row)) {
			row[at].Bytes += lengths[i&lane.Last]
			row[at].Packets++
		}
	}
	runtime.KeepAlive(c)
}

// Read returns the value of a counter.
func (c *Counter) Read(index int) (Count, error) {
	defer c.Pace(1)
	return c.Peek(index)
}

// Peek is Read for a caller that calls Pace itself.
func (c *Counter) Peek(index int) (Count, error) {
	if err := checkIndex(index, c.size); err != nil {
		return Count{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sum(index), nil
}

// Write sets a counter.
func (c *Counter) Write(index int, value Count) error {
	if err := checkIndex(index, c.size); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.set(index, value)
	return nil
}

// Increase adds to a counter.
func (c *Counter) Increase(index int, by Count) error {
	if err := checkIndex(index, c.size); err != nil || by == (Count{}) {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	own := &c.cells[len(c.cells)-c.stride+index]
	own.Bytes += by.Bytes
	own.Packets += by.Packets
	return nil
}

// Take returns a counter's value and subtracts it, so that every packet is either returned or kept.
func (c *Counter) Take(index int) (Count, error) {
	if err := checkIndex(index, c.size); err != nil {
		return Count{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.set(index, Count{}), nil
}

// Scan yields each counter's index and value. With reset it takes each, as Take does, counterPiece
// at a time, and resets no further if the caller stops.
func (c *Counter) Scan(reset bool) iter.Seq2[int, Count] {
	return func(yield func(int, Count) bool) {
		piece := make([]Count, min(c.size, counterPiece))
		for first := 0; first < c.size; first += counterPiece {
			piece = piece[:min(counterPiece, c.size-first)]
			c.read(first, piece, reset)
			c.Pace(len(piece))
			for i, count := range piece {
				if !yield(first+i, count) {
					return
				}
			}
		}
	}
}

func (c *Counter) read(first int, counts []Count, reset bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range counts {
		if reset {
			counts[i] = c.set(first+i, Count{})
		} else {
			counts[i] = c.sum(first + i)
		}
	}
}

// Pace rests, if need be, after the caller has read that many counters in a row.
func (c *Counter) Pace(counters int) {
	c.workers.Pace(time.Duration(1+counters/countsInLine) * lineCost)
}

// Reset sets every counter to zero.
func (c *Counter) Reset() {
	for range c.Scan(true) {
	}
}

func (c *Counter) sum(index int) (total Count) {
	for ; index < len(c.cells); index += c.stride {
		total.Bytes += atomic.LoadUint64(&c.cells[index].Bytes)
		total.Packets += atomic.LoadUint64(&c.cells[index].Packets)
	}
	return total
}

// set returns the value that it replaces.
func (c *Counter) set(index int, value Count) (old Count) {
	old = c.sum(index)
	// Storing an unchanged value would make the kernel back a page that nothing has counted in.
	if old != value {
		own := &c.cells[len(c.cells)-c.stride+index]
		own.Bytes += value.Bytes - old.Bytes
		own.Packets += value.Packets - old.Packets
	}
	return old
}
