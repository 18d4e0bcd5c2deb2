// Command extern is bmx with two more externs for v1model. A P4 program declares them so, and is
// compiled with `p4c-bm2-ss --emit-externs`:
//
//	extern BloomFilter {
//	    BloomFilter(bit<32> size);
//	    void insert<T>(out bit<1> seen, in T key); // seen: the key may have been inserted before
//	}
//	extern void count_ones<R, T>(out R ones, in T value);
//
// dedup.json uses both, in the form that p4c writes. It drops a packet whose source and sequence
// number it has seen, and marks any other with the number of ones in its source.
package main

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/jit"
)

func main() { cmd.Main(cmd.WithExtern(externs...)) }

var externs = []jit.Extern{
	{Name: "BloomFilter", Bind: bindBloomFilter},
	{Name: "count_ones", Bind: bindCountOnes},
}

// bindCountOnes is a function with no state, which runs on a whole batch.
func bindCountOnes(b *jit.Builder, c *jit.Call) error {
	c.Want(2)
	if c.Value(1).Width() > 64 {
		return errors.New("the value may have at most 64 bits")
	}
	b.Do(jit.Func{
		In:  []jit.Value{c.Value(1)},
		Out: []jit.Field{c.Field(0)},
		Batch: func(lanes jit.Lanes, in, out []*jit.Column) {
			for _, i := range lanes.List {
				out[0][i] = uint64(bits.OnesCount64(in[0][i]))
			}
		},
	})
	return nil
}

const maxBloomSize = 1 << 30

// bindBloomFilter is an object with state, which runs on one packet at a time.
func bindBloomFilter(b *jit.Builder, c *jit.Call) error {
	if c.Method != "insert" {
		return fmt.Errorf("a BloomFilter has no method %q", c.Method)
	}
	c.Want(2)
	size, ok := c.Attribute("size").Constant()
	if !ok || size == 0 || size > maxBloomSize {
		return fmt.Errorf("the size of %s must be from 1 to %d", c.Instance(), maxBloomSize)
	}
	words := c.State(func() any { return make([]uint64, (size+63)/64) }).([]uint64)
	key := c.Values(1)
	b.Do(jit.Func{
		In:     []jit.Value{b.Hash("crc32", key...), b.Hash("xxh64", key...)},
		Out:    []jit.Field{c.Field(0)},
		Shares: c.Instance(), // so workers take turns, and packets come in order
		Packet: func(hashes, seen []uint64) {
			seen[0] = 1
			for _, hash := range hashes {
				bit := hash % size
				seen[0] &= words[bit/64] >> (bit % 64)
				words[bit/64] |= 1 << (bit % 64)
			}
		},
	})
	return nil
}
