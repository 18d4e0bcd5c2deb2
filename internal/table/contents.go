package table

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"time"

	"github.com/bmx-switch/bmx/internal/table/memory"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// contents is everything that Clear replaces.
type contents struct {
	arena     *memory.Arena
	structure search.Structure // nil until the first entry
	miss      memory.Ref       // the default's record
	shared    map[string]*sharedRecord

	slots    slots
	rows     *memory.Region // by slot
	rowSize  int
	index    index
	lengths  []int // how many entries have each prefix length, for a trie
	timed    int   // how many have a timeout
	metadata map[uint32][]byte

	// Room for the update in progress.
	key, ident, other []byte
	rule              search.Rule
	words             []uint64
	text              []byte
	fetched           uint64 // what Prefetch read, so that the compiler keeps its loads
}

// A row is the control side's part of an entry. These are its offsets. Its last eight bytes are the
// timeout, if the table supports them.
const (
	rowRecord  = 0
	rowVersion = 4
	rowKey     = 5
)

var seed = maphash.MakeSeed()

func (t *Table) newContents() *contents {
	l := t.layout
	c := &contents{arena: memory.NewArena(t.config.RCU), rowSize: rowKey + l.size}
	if t.Spec.Timeouts {
		c.rowSize += 8
	}
	c.rows = memory.NewRegion(t.size * c.rowSize)
	c.key, c.ident, c.other = make([]byte, l.size), make([]byte, l.size), make([]byte, l.size)
	for _, words := range []*[]uint64{&c.rule.Value, &c.rule.Mask, &c.rule.Low, &c.rule.High} {
		*words = make([]uint64, l.words)
	}
	if l.kind == trie {
		c.lengths = make([]int, 8*l.prefix.size+1)
		if t.counter == nil && t.meter == nil && !t.Spec.Timeouts {
			c.shared = map[string]*sharedRecord{}
		}
	}
	return c
}

func (c *contents) release() {
	c.arena.Abandon()
	c.rows.Release()
	c.index.release()
}

func (c *contents) row(slot uint32) []byte { return c.rows.Bytes()[int(slot)*c.rowSize:][:c.rowSize] }

func (c *contents) storedKey(slot uint32) []byte { return c.row(slot)[rowKey:][:len(c.key)] }

func (c *contents) handle(slot uint32) Handle {
	return Handle(c.row(slot)[rowVersion])<<slotBits | slot
}

func (c *contents) record(slot uint32) memory.Ref {
	return binary.LittleEndian.Uint32(c.row(slot)[rowRecord:])
}

func (c *contents) setRecord(slot uint32, record memory.Ref) {
	binary.LittleEndian.PutUint32(c.row(slot)[rowRecord:], record)
}

func (c *contents) timeout(slot uint32) time.Duration {
	return time.Duration(binary.LittleEndian.Uint64(c.row(slot)[c.rowSize-8:]))
}

func (c *contents) setTimeout(slot uint32, d time.Duration) {
	if c.timeout(slot) > 0 {
		c.timed--
	}
	if d > 0 {
		c.timed++
	}
	binary.LittleEndian.PutUint64(c.row(slot)[c.rowSize-8:], uint64(max(d, 0)))
}

func (c *contents) setMetadata(slot uint32, metadata []byte) {
	if len(metadata) == 0 {
		delete(c.metadata, slot)
		return
	}
	if c.metadata == nil {
		c.metadata = map[uint32][]byte{}
	}
	c.metadata[slot] = bytes.Clone(metadata)
}

func (t *Table) hashOf(key []byte) uint32 {
	return uint32(maphash.Bytes(seed, t.layout.identity(t.ident, key, true)))
}

// slotOf finds the entry with a stored key.
func (t *Table) slotOf(key []byte, hash uint32, loose bool) (uint32, bool) {
	return t.index.find(hash, func(slot uint32) bool {
		return bytes.Equal(t.layout.identity(t.ident, key, loose), t.layout.identity(t.other, t.storedKey(slot), loose))
	})
}

// ruleOf returns an entry as the structure sees it, without its record.
func (t *Table) ruleOf(slot uint32) *search.Rule {
	t.layout.fillRule(&t.rule, t.layout.identity(t.ident, t.storedKey(slot), true), t.other, slot)
	return &t.rule
}

// cover returns the record of the longest prefix that covers an entry of a trie, or 0.
func (t *Table) cover(slot uint32) memory.Ref {
	f := t.layout.prefix
	copy(t.key, t.storedKey(slot))
	for length := f.length(t.key) - 1; length >= 0; length-- {
		if t.lengths[length] > 0 {
			f.setLength(t.key, length)
			if other, ok := t.slotOf(t.key, t.hashOf(t.key), false); ok {
				return t.record(other)
			}
		}
	}
	return 0
}
