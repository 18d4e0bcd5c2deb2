package table

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// A stored key is what bmv2 would give back for an entry: values cut to their fields and masked, except
// that an LPM table keeps the bits past a prefix, and masks and range ends keep their padding.

func (f *field) value(key []byte) []byte  { return key[f.at:][:f.size] }
func (f *field) second(key []byte) []byte { return key[f.at+f.size:][:f.extra()] }
func (f *field) length(key []byte) int    { return int(binary.LittleEndian.Uint32(f.second(key))) }

func (f *field) setLength(key []byte, n int) { binary.LittleEndian.PutUint32(f.second(key), uint32(n)) }

func (l *layout) priority(key []byte) int {
	if !l.ranked {
		return -1
	}
	return int(int32(binary.LittleEndian.Uint32(key[l.size-4:])))
}

// encode checks matches and writes them as a stored key.
func (l *layout) encode(key []byte, matches []program.Match, priority int, longPrefix bool) error {
	if len(matches) != len(l.fields) {
		return fmt.Errorf("it has %d key fields, not %d", len(l.fields), len(matches))
	}
	for i := range l.fields {
		f := &l.fields[i]
		if err := f.check(&matches[i], longPrefix); err != nil {
			return fmt.Errorf("key %d (%s): %w", i+1, f.name, err)
		}
		f.encode(key, &matches[i], l.ranked)
	}
	if l.ranked {
		if priority < math.MinInt32 || priority > math.MaxInt32 {
			return fmt.Errorf("priority %d is out of range; the greatest is %d", priority, math.MaxInt32)
		}
		binary.LittleEndian.PutUint32(key[l.size-4:], uint32(priority))
	}
	return nil
}

func (f *field) check(m *program.Match, longPrefix bool) error {
	longest := f.width
	if longPrefix {
		longest = 8 * f.size
	}
	switch {
	case len(m.Value) != f.size:
		return fmt.Errorf("the value has %d bytes; give %d", len(m.Value), f.size)
	case f.kind == program.MatchLPM && (m.PrefixLen < 0 || m.PrefixLen > longest):
		return fmt.Errorf("the prefix length is %d; give 0 to %d", m.PrefixLen, longest)
	case f.kind == program.MatchTernary && len(m.Mask) != f.size:
		return fmt.Errorf("the mask has %d bytes; give %d", len(m.Mask), f.size)
	case f.kind == program.MatchRange && len(m.End) != f.size:
		return fmt.Errorf("the end of the range has %d bytes; give %d", len(m.End), f.size)
	case f.kind == program.MatchRange && bytes.Compare(m.Value, m.End) > 0:
		return fmt.Errorf("the range starts at %#x, after its end at %#x; swap them", m.Value, m.End)
	}
	return nil
}

func (f *field) encode(key []byte, m *program.Match, ranked bool) {
	value := f.value(key)
	for i, b := range m.Value {
		value[i] = b & f.keep[i]
	}
	switch f.kind {
	case program.MatchTernary:
		copy(f.second(key), m.Mask)
		for i, b := range m.Mask {
			value[i] &= b
		}
	case program.MatchRange:
		copy(f.second(key), m.End)
	case program.MatchLPM:
		f.setLength(key, m.PrefixLen)
		if ranked {
			keepPrefix(value, m.PrefixLen)
		}
	case program.MatchExact, program.MatchValid:
	}
}

func keepPrefix(b []byte, length int) {
	if length < 8*len(b) {
		b[length/8] &^= 0xff >> (length % 8)
		clear(b[length/8+1:])
	}
}

// decode appends a stored key as matches, which point into it.
func (l *layout) decode(matches []program.Match, key []byte) []program.Match {
	for i := range l.fields {
		f := &l.fields[i]
		m := program.Match{Value: f.value(key)[:f.size:f.size]}
		switch f.kind {
		case program.MatchTernary:
			m.Mask = f.second(key)[:f.size:f.size]
		case program.MatchRange:
			m.End = f.second(key)[:f.size:f.size]
		case program.MatchLPM:
			m.PrefixLen = f.length(key)
		case program.MatchExact, program.MatchValid:
		}
		matches = append(matches, m)
	}
	return matches
}

// identity writes the form of a stored key in which duplicates are equal. A loose one is also rid of
// the padding of masks and range ends, which bmv2 compares although no packet can tell.
func (l *layout) identity(dst, key []byte, loose bool) []byte {
	copy(dst, key)
	if f := l.prefix; f != nil {
		keepPrefix(f.value(dst), f.length(dst))
	}
	for i := 0; loose && l.ranked && i < len(l.fields); i++ {
		f := &l.fields[i]
		second, top := f.second(dst), byte(0xff)>>f.padding()
		if len(second) == 0 || second[0] <= top || f.kind == program.MatchLPM {
			continue
		}
		if f.kind == program.MatchRange {
			fillOnes(second)
		}
		second[0] &= top
	}
	return dst
}

func fillOnes(b []byte) {
	for i := range b {
		b[i] = 0xff
	}
}

// fillRule packs a loose identity into key words. care is room for a stored key.
func (l *layout) fillRule(r *search.Rule, key, care []byte, slot uint32) {
	for i := range l.fields {
		l.fields[i].care(l.fields[i].value(care), key)
	}
	for w := range l.words {
		r.Value[w], r.Mask[w], r.Low[w], r.High[w] = 0, 0, 0, 0
	}
	for _, p := range l.pieces {
		f := &l.fields[p.Key]
		value, mask := p.take(f.value(key)), p.take(f.value(care))
		r.Value[p.Word] |= value & mask
		r.Mask[p.Word] |= mask
		if f.kind == program.MatchRange {
			r.Low[p.Word] |= value
			r.High[p.Word] |= p.take(f.second(key))
		}
	}
	order := l.priority(key)
	r.Length = 64 * l.words
	if f := l.prefix; f != nil {
		order = -f.length(key)
		r.Length -= 8*f.size - f.length(key)
	}
	r.Rank = uint64(order-math.MinInt32)<<32 | uint64(slot)
}

// care writes the bits that a key fixes. For a range, they are those that its ends start with.
func (f *field) care(dst, key []byte) {
	fillOnes(dst)
	switch f.kind {
	case program.MatchTernary:
		copy(dst, f.second(key))
	case program.MatchLPM:
		keepPrefix(dst, f.length(key))
	case program.MatchRange:
		for i, b := range f.value(key) {
			if diff := b ^ f.second(key)[i]; diff != 0 {
				keepPrefix(dst, 8*i+bits.LeadingZeros8(diff))
				return
			}
		}
	case program.MatchExact, program.MatchValid:
	}
}

// take returns the piece's bits of a big-endian field, in their place in the key word.
func (p Piece) take(field []byte) uint64 {
	return limb(field, p.Low/64) >> (p.Low % 64) << p.Shift & p.mask()
}

// limb returns bits [64n,64n+64) of a big-endian number.
func limb(number []byte, n int) (v uint64) {
	end := max(0, len(number)-8*n)
	for _, b := range number[max(0, end-8):end] {
		v = v<<8 | uint64(b)
	}
	return v
}
