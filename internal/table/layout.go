package table

import (
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table/memory"
	"github.com/bmx-switch/bmx/internal/table/search"
)

// Piece says that bits [Low,Low+Width) of key field Key sit at bit Shift of key word Word.
type Piece struct{ Key, Low, Width, Word, Shift int }

func (p Piece) mask() uint64 { return ^uint64(0) >> (64 - p.Width) << p.Shift }

type structureKind uint8

const (
	keyless structureKind = iota
	array
	hash
	trie
	classifier
)

// layout is a table's choice of structure, and how its key is stored and packed.
type layout struct {
	kind   structureKind
	ranked bool // entries have priorities
	fields []field
	prefix *field // the LPM field of a table that is not ranked, or nil
	size   int    // bytes in a stored key

	pieces []Piece
	words  int
	width  int // bits in use, for an array or a trie
	ranges search.Ranges
}

// field is one of the table's keys. In a stored key it has its value, and then its mask, the end of
// its range or its prefix length. The priority comes after the last one.
type field struct {
	name     string
	kind     program.MatchKind
	width    int
	at, size int
	keep     []byte // the bits of a value that count: those of the field and of its key mask
}

// Structure names the lookup structure that a table gets.
func Structure(spec *program.Table) string {
	switch l := newLayout(spec); {
	case l.kind == keyless:
		return "no key"
	case l.kind == array, l.kind == trie && l.width <= search.RootBits:
		return fmt.Sprintf("array of %d", 1<<l.width)
	case l.kind == hash:
		return "hash table"
	case l.kind == trie:
		return "multibit trie"
	}
	return "tuple classifier"
}

func newLayout(spec *program.Table) *layout {
	l := &layout{ranked: spec.Kind == program.MatchTernary || spec.Kind == program.MatchRange}
	l.fields = make([]field, len(spec.Keys))
	for i, k := range spec.Keys {
		f := &l.fields[i]
		*f = newField(k, l.size)
		l.size += f.size + f.extra()
		l.width += f.width
		l.ranked = l.ranked || f.kind == program.MatchTernary || f.kind == program.MatchRange ||
			f.kind == program.MatchLPM && l.prefix != nil
		if f.kind == program.MatchLPM {
			l.prefix = f
		}
	}
	if l.ranked {
		l.prefix = nil
		l.size += 4
	} else if l.prefix != nil {
		l.width += l.prefix.padding()
	}
	switch {
	case len(l.fields) == 0:
		return l
	case l.ranked || l.prefix != nil && l.width > 64*search.MaxTrieWords:
		l.kind = classifier
	case l.prefix != nil:
		l.kind = trie
	case l.width <= search.RootBits:
		l.kind = array
	default:
		l.kind = hash
	}
	if l.width > search.RootBits {
		l.width = (l.width + 7) &^ 7
	}
	l.pack()
	l.findRanges()
	return l
}

func newField(k program.Key, at int) field {
	f := field{name: k.Name, kind: k.Kind, width: k.Field.Field.Width, at: at}
	if f.name == "" {
		f.name = k.Field.String()
	}
	f.size = (f.width + 7) / 8
	f.keep = make([]byte, f.size)
	for bit := range f.width {
		if k.Mask == nil || k.Mask.Bit(bit) != 0 {
			f.keep[f.size-1-bit/8] |= 1 << (bit % 8)
		}
	}
	return f
}

func (f *field) padding() int { return 8*f.size - f.width }

// extra is the number of bytes that follow the value in a stored key.
func (f *field) extra() int {
	switch f.kind {
	case program.MatchTernary, program.MatchRange:
		return f.size
	case program.MatchLPM:
		return 4
	default:
		return 0
	}
}

// pack fills words from the low end of the last one, taking fields from last to first. A trie's key is
// one string of bits that ends with the prefix. Elsewhere a field that fits a word is never split, and
// ranges come last, each with a spare bit.
func (l *layout) pack() {
	var order, last []int
	for i := range l.fields {
		if f := &l.fields[i]; f == l.prefix || f.kind == program.MatchRange {
			last = append(last, i)
		} else {
			order = append(order, i)
		}
	}
	at := 0 // bits from the low end
	for _, i := range slices.Backward(append(order, last...)) {
		f := &l.fields[i]
		room := f.width
		if f.kind == program.MatchRange && f.width%64 != 0 {
			room++
		} else if f == l.prefix {
			room += f.padding()
		}
		if l.kind != trie && at%64+room > 64 {
			at = (at + 63) &^ 63
		}
		for low := 0; low < f.width; {
			p := Piece{Key: i, Low: low, Word: (at + low) / 64, Shift: (at + low) % 64}
			p.Width = min(f.width-low, 64-p.Shift, 64-low%64)
			l.pieces = append(l.pieces, p)
			low += p.Width
		}
		at += room
	}
	l.words = max(1, (at+63)/64)
	slices.Reverse(l.pieces)
	for i := range l.pieces {
		l.pieces[i].Word = l.words - 1 - l.pieces[i].Word
	}
}

func (l *layout) findRanges() {
	for _, p := range l.pieces {
		f, r := &l.fields[p.Key], &l.ranges
		switch {
		case f.kind != program.MatchRange:
		case f.width < 64 && p.Word == l.words-1:
			r.Fields |= p.mask()
			r.Spare |= 1 << (p.Shift + p.Width)
		case p.Low+p.Width == f.width:
			r.Others = append(r.Others, []search.Span{{Word: p.Word, Mask: p.mask()}})
		default:
			spans := &r.Others[len(r.Others)-1]
			*spans = append(*spans, search.Span{Word: p.Word, Mask: p.mask()})
		}
	}
}

func (l *layout) newStructure(a *memory.Arena) search.Structure {
	switch l.kind {
	case hash:
		return search.NewHash(a, l.words)
	case classifier:
		return search.NewClassifier(a, l.words, l.ranges)
	default:
		return search.NewTrie(a, l.words, l.width)
	}
}
