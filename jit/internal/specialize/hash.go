package specialize

import (
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
)

const (
	// maxUndisplaced is the most keys for which a multiplier that separates them all is soon found.
	maxUndisplaced = 20
	hashAttempts   = 64
)

// hash is a perfect hash, for rules that all have one mask. The top bits of a key's product name a
// bucket, and the next a slot. Each bucket has a displacement, which moves its keys to free slots.
func (s *ruleSet) hash() method {
	mask := s.rules[0].Mask
	if s.hasRanges || slices.ContainsFunc(s.rules, func(r rule) bool { return !slices.Equal(r.Mask, mask) }) {
		return method{cost: impossible}
	}
	cost := 7*countWords(mask) + 6 + loadCost
	if len(s.rules) > maxUndisplaced {
		cost += 5 + loadCost
	}
	return method{name: "perfect hash", cost: cost, build: func(data *rodata.Pool) search {
		chance := rand.New(rand.NewPCG(1, 1))
		for range hashAttempts {
			if h := newPerfectHash(s.rules, chance); h != nil {
				return h.search(s, data)
			}
		}
		return nil
	}}
}

type perfectHash struct {
	multipliers          []uint64 // by word
	bucketBits, slotBits int
	displacements        []uint64
	slots                []*rule
}

// newPerfectHash returns nil if the multipliers that it draws do not do.
func newPerfectHash(rules []rule, chance *rand.Rand) *perfectHash {
	h := &perfectHash{slotBits: bits.Len(uint(len(rules))) + 2}
	if len(rules) > maxUndisplaced {
		h.slotBits = bits.Len(uint(len(rules) + len(rules)/4))
		h.bucketBits = h.slotBits - 2
	}
	for range rules[0].Mask {
		h.multipliers = append(h.multipliers, chance.Uint64()|1)
	}
	h.displacements, h.slots = make([]uint64, 1<<h.bucketBits), make([]*rule, 1<<h.slotBits)
	buckets := make([][]*rule, len(h.displacements))
	for i := range rules {
		r := &rules[i]
		b := &buckets[h.product(r)>>(64-h.bucketBits)]
		if !slices.ContainsFunc(*b, func(better *rule) bool { return slices.Equal(better.Value, r.Value) }) {
			*b = append(*b, r)
		}
	}
	slices.SortStableFunc(buckets, func(a, b []*rule) int { return len(b) - len(a) })
	for _, bucket := range buckets {
		if len(bucket) > 0 && !h.place(bucket) {
			return nil
		}
	}
	return h
}

func (h *perfectHash) product(r *rule) (sum uint64) {
	for w, m := range h.multipliers {
		sum += r.Value[w] * m
	}
	return sum
}

func (h *perfectHash) place(bucket []*rule) bool {
	var homes []uint64
	for _, r := range bucket {
		home := h.product(r) >> (64 - h.bucketBits - h.slotBits) & ir.LowBits(h.slotBits)
		if slices.Contains(homes, home) {
			return false
		}
		homes = append(homes, home)
	}
	for by := range uint64(len(h.slots)) {
		if !slices.ContainsFunc(homes, func(home uint64) bool { return h.slots[home^by] != nil }) {
			for i, home := range homes {
				h.slots[home^by] = bucket[i]
			}
			h.displacements[h.product(bucket[0])>>(64-h.bucketBits)] = by
			return true
		}
	}
	return false
}

// slotLayout says where a slot has its key's words and its answer. The answer shares a word with the key
// if one has room at its top, because smaller slots miss the cache less often.
type slotLayout struct {
	words                   int
	places                  []int // by word of the key
	answerPlace, answerFrom int   // the word, and the lowest bit in it
}

func newSlotLayout(mask []uint64, answerBits int) slotLayout {
	l := slotLayout{words: countWords(mask), answerPlace: countWords(mask)}
	for w := range mask {
		l.places = append(l.places, countWords(mask[:w]))
		if mask[w] != 0 && bits.LeadingZeros64(mask[w]) >= answerBits {
			l.answerPlace, l.answerFrom = l.places[w], 64-answerBits
		}
	}
	l.words = max(l.words, l.answerPlace+1)
	return l
}

// search keeps in each slot its answer and its key's words. A free slot answers with a miss.
func (h *perfectHash) search(s *ruleSet, data *rodata.Pool) search {
	mask, greatest := s.rules[0].Mask, max(1, s.miss)
	for _, r := range s.rules {
		greatest = max(greatest, r.answer)
	}
	answerBits := bits.Len(uint(greatest))
	l := newSlotLayout(mask, answerBits)
	words := make([]uint64, l.words*len(h.slots))
	for i, r := range h.slots {
		slot, answer := words[i*l.words:], s.miss
		for w := 0; r != nil && w < len(mask); w++ {
			if mask[w] != 0 {
				slot[l.places[w]], answer = r.Value[w], r.answer
			}
		}
		slot[l.answerPlace] |= uint64(answer) << l.answerFrom
	}
	address, displacement := rodata.Add(data, words), array(data, h.displacements)
	return func(w *writer, whole []*ir.Expr) *ir.Expr {
		key, product := make([]*ir.Expr, len(whole)), ir.NewConst(0)
		for i := range whole {
			key[i] = w.let(ir.BinaryK(ir.And, whole[i], mask[i]))
			product = ir.Binary(ir.Add, product, ir.BinaryK(ir.Mul, key[i], h.multipliers[i]))
		}
		product = w.let(product)
		slot := ir.Slice(product, 64-h.bucketBits-h.slotBits, h.slotBits)
		if h.bucketBits > 0 {
			slot = ir.Binary(ir.Xor, slot, displacement(ir.BinaryK(ir.Shr, product, uint64(64-h.bucketBits))))
		}
		slot = w.let(ir.BinaryK(ir.Mul, slot, uint64(l.words)))
		wordAt := func(place int) *ir.Expr { return ir.NewFetch(address+8*uint64(place), 8, slot) }
		withAnswer := w.let(wordAt(l.answerPlace))
		answer := ir.Slice(withAnswer, l.answerFrom, answerBits)
		found := equals(key, mask, func(w int) *ir.Expr {
			if l.places[w] == l.answerPlace {
				return ir.Low(withAnswer, l.answerFrom)
			}
			return wordAt(l.places[w])
		})
		return ir.NewMux(found, answer, ir.NewConst(uint64(s.miss)))
	}
}
