package extern

import (
	"slices"
	"sync"
	"sync/atomic"
)

// ValueSet is a parser's value set. Values are big-endian, of any length that fits the width.
type ValueSet struct {
	width int
	words atomic.Pointer[[]uint64] // a published snapshot never changes within its length

	mu      sync.Mutex
	members map[string]bool
}

// NewValueSet returns an empty set of values of that many bits.
func NewValueSet(width int) *ValueSet {
	v := &ValueSet{width: width}
	v.Clear()
	return v
}

// Width returns the bits of a value.
func (v *ValueSet) Width() int { return v.width }

// Values returns a snapshot that never changes: ceil(width/64) words a value, the lowest first.
func (v *ValueSet) Values() []uint64 { return *v.words.Load() }

// List returns the values in the order that they were added, each as ceil(width/8) bytes.
func (v *ValueSet) List() [][]byte {
	var list [][]byte
	for limbs := range slices.Chunk(v.Values(), max(limbCount(v.width), 1)) {
		list = append(list, toBytes(limbs, v.width))
	}
	return list
}

// Add adds a value, unless the set has it.
func (v *ValueSet) Add(value []byte) error {
	limbs, key, err := v.parse(value)
	if err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if !v.members[key] {
		v.members[key] = true
		words := append(v.Values(), limbs...)
		v.words.Store(&words)
	}
	return nil
}

// Remove removes a value, if the set has it.
func (v *ValueSet) Remove(value []byte) error {
	limbs, key, err := v.parse(value)
	if err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.members[key] {
		delete(v.members, key)
		var words []uint64
		for other := range slices.Chunk(v.Values(), max(len(limbs), 1)) {
			if !slices.Equal(other, limbs) {
				words = append(words, other...)
			}
		}
		v.words.Store(&words)
	}
	return nil
}

// Replace changes the whole set in one step.
func (v *ValueSet) Replace(values [][]byte) error {
	var words []uint64
	members := map[string]bool{}
	for _, value := range values {
		limbs, key, err := v.parse(value)
		if err != nil {
			return err
		}
		if !members[key] {
			members[key] = true
			words = append(words, limbs...)
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.members = members
	v.words.Store(&words)
	return nil
}

// Clear empties the set.
func (v *ValueSet) Clear() { _ = v.Replace(nil) }

func (v *ValueSet) parse(value []byte) (limbs []uint64, key string, err error) {
	limbs, fits := toLimbs(value, v.width)
	if !fits {
		return nil, "", refuse(InvalidValue, "the value 0x%.32x is wider than the set's %d bits", value, v.width)
	}
	return limbs, string(toBytes(limbs, v.width)), nil
}
