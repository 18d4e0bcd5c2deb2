package search

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/table/memory"
)

// maxCopies is how many values of its field's top bits a range may span and still be filed under each.
// Without copies, a narrow range that crosses a round number would fix no bit at all.
const maxCopies = 8

// maxCopiedFields bounds the product of a rule's copies.
const maxCopiedFields = 2

// ruleKey is what decides where a rule may go.
type ruleKey struct {
	node        memory.Ref
	care, value []uint64 // in Ranges.Fields, the top bits that take few values, and the start of the range
	high        uint64   // the ends of those ranges
}

// rangeMasks splits Ranges.Fields into a mask for each field that rules may have copies for.
func rangeMasks(r Ranges) (masks []uint64) {
	for fields, spare := r.Fields, r.Spare; spare != 0; spare &= spare - 1 {
		mask := fields & (spare&-spare - 1)
		masks, fields = append(masks, mask), fields&^mask
	}
	return masks[:min(len(masks), maxCopiedFields)]
}

func (c *Classifier) newRuleKey() *ruleKey {
	room := make([]uint64, 2*c.words)
	return &ruleKey{care: room[:c.words], value: room[c.words:]}
}

func (c *Classifier) keyOfNode(node memory.Ref) *ruleKey {
	f, words := c.newRuleKey(), c.arena.Words(node+nodeWords, 2*c.words)
	for w := range c.words {
		f.care[w], f.value[w] = words[2*w], words[2*w+1]
	}
	f.node = node
	c.addRanges(f, *c.arena.Word(node + nodeLow)+c.ranges.Spare, *c.arena.Word(node + nodeHigh))
	return f
}

func (c *Classifier) keyOfRule(r *Rule) *ruleKey {
	f := c.newRuleKey()
	copy(f.care, r.Mask)
	copy(f.value, r.Value)
	c.addRanges(f, r.Low[c.words-1], r.High[c.words-1])
	return f
}

func (c *Classifier) addRanges(f *ruleKey, low, high uint64) {
	last := c.words - 1
	for _, field := range c.fields {
		from, to := low&field, high&field
		f.value[last], f.high = f.value[last]|from, f.high|to
		shift := bits.TrailingZeros64(field)
		for to>>shift-from>>shift >= maxCopies {
			shift++
		}
		f.care[last] |= field >> shift << shift
	}
}

// copies returns how many keys a rule has under a mask that it covers.
func (c *Classifier) copies(f *ruleKey, mask []uint64) int {
	n := 1
	for _, field := range c.fields {
		if top := field & mask[c.words-1]; top != 0 {
			n *= 1 + int((f.high&top-f.value[c.words-1]&top)>>bits.TrailingZeros64(top))
		}
	}
	return n
}

// heads returns the head of a rule's chain for each of its keys in a tuple. Two may be the same.
func (c *Classifier) heads(t *tuple, f *ruleKey) (heads []memory.Ref) {
	word := &f.value[c.words-1]
	var each func(fields []uint64)
	each = func(fields []uint64) {
		if len(fields) == 0 {
			heads = append(heads, t.head(f.value))
			return
		}
		top, start := fields[0]&t.mask[c.words-1], *word
		for each(fields[1:]); *word&top != f.high&top; each(fields[1:]) {
			*word += top & -top
		}
		*word = start
	}
	each(c.fields)
	return heads
}
