package tm

import (
	"iter"
	"sync/atomic"
)

const bucketBits = 10

// index maps 32-bit numbers to values, for one writer and any number of readers who never wait.
// A published link is never written again: a change copies the few links before it in its bucket.
type index[T any] struct {
	buckets [1 << bucketBits]atomic.Pointer[link[T]]
}

type link[T any] struct {
	key   uint32
	value *T
	next  *link[T]
}

func (x *index[T]) bucket(key uint32) *atomic.Pointer[link[T]] {
	return &x.buckets[key*0x9e3779b1>>(32-bucketBits)]
}

func (x *index[T]) get(key uint32) *T {
	for l := x.bucket(key).Load(); l != nil; l = l.next {
		if l.key == key {
			return l.value
		}
	}
	return nil
}

// set replaces the key's value in one step. A nil value deletes it.
func (x *index[T]) set(key uint32, value *T) {
	b := x.bucket(key)
	chain := b.Load().without(key)
	if value != nil {
		chain = &link[T]{key, value, chain}
	}
	b.Store(chain)
}

func (l *link[T]) without(key uint32) *link[T] {
	switch {
	case l == nil:
		return nil
	case l.key == key:
		return l.next
	}
	return &link[T]{l.key, l.value, l.next.without(key)}
}

func (x *index[T]) all() iter.Seq2[uint32, *T] {
	return func(yield func(uint32, *T) bool) {
		for i := range x.buckets {
			for l := x.buckets[i].Load(); l != nil; l = l.next {
				if !yield(l.key, l.value) {
					return
				}
			}
		}
	}
}
