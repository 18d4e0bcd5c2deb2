package specialize

import (
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

const (
	maxVectorWords = 8
	// maxRangeBits is the widest range field that indexes an array.
	maxRangeBits = 16
)

// bitVectors has, for each value of each chunk, a bit for each rule that allows it. The lowest bit that
// all of a key's chunks have is the best rule that matches (Lakshman and Stiliadis, 1998). Its cost does
// not depend on how unlike the masks are, which suits access lists.
func (s *ruleSet) bitVectors() method {
	words := len(s.rules)/64 + 1
	var ranges []chunk
	for _, r := range s.rules {
		for _, bounds := range r.Ranges {
			if c := (chunk{bounds.Word, bounds.Mask}); !slices.Contains(ranges, c) {
				ranges = append(ranges, c)
			}
		}
	}
	isWide := func(c chunk) bool { return bits.OnesCount64(c.mask) > maxRangeBits }
	if words > maxVectorWords || slices.ContainsFunc(ranges, isWide) {
		return method{cost: impossible}
	}
	// A range's own array answers for its field's other rules too.
	rest := *s
	rest.telling = slices.Clone(s.telling)
	for _, c := range ranges {
		rest.telling[c.word] &^= c.mask
	}
	chunks := slices.Concat(rest.chunks(8), ranges)
	if len(chunks) == 0 {
		return method{cost: impossible}
	}
	return method{
		name: "bit vectors", ordered: true, cost: s.commonCost() + len(chunks)*(3+words) + (len(ranges)+1)*loadCost + 5*words,
		build: func(data *rodata.Pool) search { return s.buildVectors(chunks, words, data) },
	}
}

// vectors is a chunk's arrays, one for each word of its vectors.
type vectors struct {
	class fetcher // for a wide chunk, gives the index in them; otherwise nil
	words []fetcher
}

func (s *ruleSet) buildVectors(chunks []chunk, words int, data *rodata.Pool) search {
	var all []vectors
	for _, c := range chunks {
		all = append(all, s.vectorsOf(c, words, data))
	}
	var answer fetcher
	answers, inOrder := make([]uint64, 0, len(s.rules)+1), s.miss == len(s.rules)
	for i, r := range s.rules {
		answers, inOrder = append(answers, uint64(r.answer)), inOrder && r.answer == i
	}
	if !inOrder {
		answer = array(data, append(answers, uint64(s.miss)))
	}
	return func(w *writer, key []*ir.Expr) *ir.Expr {
		allowed := slices.Repeat([]*ir.Expr{ir.NewConst(^uint64(0))}, words)
		for i, c := range chunks {
			index := c.in(w.words) // a byte of one field is loaded by itself
			if terms, _ := ir.Terms(index); len(terms) > 1 || index.Op == ir.Pick {
				index = c.in(key)
			}
			if all[i].class != nil {
				index = all[i].class(index)
			}
			index = w.let(index)
			for k, word := range all[i].words {
				allowed[k] = w.let(ir.Binary(ir.And, allowed[k], word(index)))
			}
		}
		var first *ir.Expr
		for k, word := range slices.Backward(allowed) {
			position := ir.BinaryK(ir.Add, &ir.Expr{Op: ir.LowestBit, A: word, Ones: 127}, 64*uint64(k))
			if first != nil {
				position = ir.NewMux(ir.BinaryK(ir.Eq, word, 0), first, position)
			}
			first = w.let(position)
		}
		if answer != nil {
			first = answer(first)
		}
		return s.ifCommon(key, first)
	}
}

// vectorsOf gives every vector one more bit, after the rules', for a miss.
func (s *ruleSet) vectorsOf(c chunk, words int, data *rodata.Pool) (v vectors) {
	byValue := make([][maxVectorWords]uint64, c.size())
	var always [maxVectorWords]uint64
	always[len(s.rules)/64] = 1 << (len(s.rules) % 64)
	shift := bits.TrailingZeros64(c.mask)
	for i, r := range s.rules {
		allow := func(value int) { byValue[value][i/64] |= 1 << (i % 64) }
		bounded := false
		for _, bounds := range r.Ranges {
			if (chunk{bounds.Word, bounds.Mask}) == c {
				bounded = true
				for value := bounds.Low >> shift; value <= bounds.High>>shift; value++ {
					allow(int(value))
				}
			}
		}
		if mask := c.of(r.Mask); !bounded && mask == 0 {
			always[i/64] |= 1 << (i % 64)
		} else if !bounded {
			eachIndex(c.size(), c.of(r.Value), mask, allow)
		}
	}
	if c.size() > 256 { // neighbours are mostly equal, and share a vector
		classes, distinct := make([]uint64, c.size()), byValue[:1]
		for value, vector := range byValue {
			if vector != distinct[len(distinct)-1] {
				distinct = append(distinct, vector)
			}
			classes[value] = uint64(len(distinct) - 1)
		}
		v.class, byValue = array(data, classes), distinct
	}
	for k := range words {
		column := make([]uint64, len(byValue))
		for value := range byValue {
			column[value] = byValue[value][k] | always[k]
		}
		v.words = append(v.words, array(data, column))
	}
	return v
}
