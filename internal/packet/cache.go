package packet

// CacheSize is the most free frames that one Cache holds.
const CacheSize = 512

// Cache is one goroutine's way to a Pool. It hands out the frames freed last, which are still in
// the processor's cache, and goes to the shared list only when it is empty or full.
type Cache struct {
	pool *Pool
	n    int
	free [CacheSize]Frame
}

// NewCache returns an empty cache.
func (p *Pool) NewCache() *Cache { return &Cache{pool: p} }

// Pool returns the pool behind the cache.
func (c *Cache) Pool() *Pool { return c.pool }

// Take returns up to n small frames, where n is at most CacheSize/2. The slice is good until the
// next call on the cache.
func (c *Cache) Take(n int) []Frame {
	if c.n < n {
		c.n += c.pool.spare.pop(c.free[c.n:max(n, CacheSize/4)])
		n = min(n, c.n)
	}
	c.n -= n
	return c.free[c.n : c.n+n]
}

// New returns a packet of n bytes with Headroom before it, in a frame of the size it needs.
// It fails if n is above MaxLen or no frame is free.
func (c *Cache) New(n int) (Packet, bool) {
	if n > SmallMax {
		return c.NewLarge(n)
	}
	return c.pool.place(c.Take(1), n)
}

// NewLarge is New, but takes a large frame however short the packet is.
func (c *Cache) NewLarge(n int) (Packet, bool) {
	if n > MaxLen {
		return Packet{}, false
	}
	var one [1]Frame
	return c.pool.place(one[:c.pool.spareLarge.pop(one[:])], n)
}

// place makes a packet in the first of the frames, if there is one.
func (p *Pool) place(frames []Frame, n int) (Packet, bool) {
	if len(frames) == 0 {
		return Packet{}, false
	}
	return Packet{Addr: p.starts[frames[0]] + Headroom, Len: uint32(n), Frame: frames[0]}, true
}

// From returns a new packet that holds a copy of data.
func (c *Cache) From(data []byte) (Packet, bool) {
	p, ok := c.New(len(data))
	if ok {
		copy(p.Bytes(), data)
	}
	return p, ok
}

// Free gives a frame back.
func (c *Cache) Free(f Frame) {
	if c.n == CacheSize || f >= c.pool.small {
		c.freeSlowly(f)
		return
	}
	c.free[c.n] = f
	c.n++
}

// FreeAll gives back the frames of all the packets.
func (c *Cache) FreeAll(pkts []Packet) {
	n, small := c.n, c.pool.small
	for i := range pkts {
		if f := pkts[i].Frame; uint(n) < CacheSize && f < small {
			c.free[n] = f
			n++
		} else {
			c.n = n
			c.freeSlowly(f)
			n = c.n
		}
	}
	c.n = n
}

func (c *Cache) freeSlowly(f Frame) {
	if f >= c.pool.small {
		c.pool.spareLarge.push([]Frame{f})
		return
	}
	c.pool.spare.push(c.free[CacheSize/2:])
	c.free[CacheSize/2] = f
	c.n = CacheSize/2 + 1
}

// Flush gives every cached frame to the pool.
func (c *Cache) Flush() {
	c.pool.spare.push(c.free[:c.n])
	c.n = 0
}
