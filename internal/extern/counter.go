package extern

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/bmx-switch/bmx/internal/lane"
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
	mu           sync.Mutex // guards the last row
}

// NewCounter returns size counters at zero, for that many workers.
func NewCounter(size, workers int) (*Counter, error) {
	const line = 8 // cells in the pair of cache lines that a CPU fetches together
	c := &Counter{size: size, stride: (size + line - 1) / line * line}
	var err error
	if c.cells, err = reserve[Count](c, max(workers, 1)+1, c.stride); err != nil {
		return nil, err
	}
	return c, nil
}

// Size returns the number of counters.
func (c *Counter) Size() int { return c.size }

// Add counts the packet of each lane. An index out of range is ignored.
func (c *Counter) Add(worker int, lanes lane.List, index, lengths *lane.Column) {
	row := c.cells[worker*c.stride:][:c.size]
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

// Reset sets every counter to zero.
func (c *Counter) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range c.size {
		c.set(i, Count{})
	}
}

func (c *Counter) sum(index int) (total Count) {
	for ; index < len(c.cells); index += c.stride {
		total.Bytes += atomic.LoadUint64(&c.cells[index].Bytes)
		total.Packets += atomic.LoadUint64(&c.cells[index].Packets)
	}
	return total
}

func (c *Counter) set(index int, value Count) {
	// Storing an unchanged value would make the kernel back a page that nothing has counted in.
	if now := c.sum(index); now != value {
		own := &c.cells[len(c.cells)-c.stride+index]
		own.Bytes += value.Bytes - now.Bytes
		own.Packets += value.Packets - now.Packets
	}
}
