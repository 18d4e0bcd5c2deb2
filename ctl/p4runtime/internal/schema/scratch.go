package schema

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
)

// Scratch is memory for one decoded key and one action's data, so that a batch of entries makes no
// garbage. What was decoded into it is good until the next key, or the next action. A nil *Scratch
// allocates instead.
type Scratch struct {
	key      []program.Match
	keyBytes values
	data     [][]byte
	params   values
}

// Release drops the references to the messages that were decoded, and keeps the memory.
func (s *Scratch) Release() {
	clear(s.key[:cap(s.key)])
	clear(s.data[:cap(s.data)])
}

// values holds the byte strings that had to be padded or masked.
type values []byte

// zeros returns n zero bytes. v may be nil.
func (v *values) zeros(n int) []byte {
	if v == nil {
		return make([]byte, n)
	}
	*v = append(*v, make([]byte, n)...)
	return slices.Clip((*v)[len(*v)-n:])
}

func (s *Scratch) newKey(fields int) ([]program.Match, *values) {
	if s == nil {
		return make([]program.Match, fields), nil
	}
	s.key, s.keyBytes = append(s.key[:0], make([]program.Match, fields)...), s.keyBytes[:0]
	return s.key, &s.keyBytes
}

func (s *Scratch) newData(params int) ([][]byte, *values) {
	if s == nil {
		return make([][]byte, params), nil
	}
	s.data, s.params = append(s.data[:0], make([][]byte, params)...), s.params[:0]
	return s.data, &s.params
}
