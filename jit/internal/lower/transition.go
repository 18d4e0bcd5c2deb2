package lower

import (
	"math/big"
	"math/bits"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// transition tries the cases in order. The key is compared without the padding that the JSON gives it.
func (l *Lowerer) transition(s *program.State, blockOf func(*program.State) *ir.Block) {
	var parts []part
	width := 0
	for _, e := range s.Key {
		parts, width = append(parts, part{Low(l.Number(e), e.Width), e.Width}), width+e.Width
	}
	cases := s.Cases
	if len(parts) == 0 {
		cases = nil
	}
	key := known(width, l.concat(parts)...)
	if len(cases) > 1 {
		key = l.keep(key)
	}
	for _, c := range cases {
		mask := allOnes(width)
		if c.Mask != nil {
			mask, _ = unpad(c.Mask, parts)
		}
		if c.Set != nil {
			found := l.Temps(1)
			words := wordsFor(c.Set.Width)
			l.Emit(ir.Instr{Kind: ir.InSet, Data: &ir.Membership{Set: c.Set, Mask: bigWords(mask, words)}, Args: l.Words(key, words), Outs: found})
			l.leaveIf(l.truth(Vars(1, found...)), blockOf(c.Next))
			continue
		}
		padded := c.Value
		if c.Mask != nil {
			padded = new(big.Int).And(padded, c.Mask)
		}
		if value, fits := unpad(padded, parts); fits {
			l.leaveIf(l.word(Binary(program.Eq, Binary(program.BitAnd, key, Big(mask)), Big(value))), blockOf(c.Next))
		}
	}
	l.jump(blockOf(s.Default))
}

// keep is Let for a transition's key. All states share its variables, so that the number of variables
// that the passes follow from block to block does not grow with the parser.
func (l *Lowerer) keep(key *Num) *Num {
	kept := known(key.Width)
	for i, word := range key.words {
		place := keyWord{i, max(2, bits.Len64(word.Ones))}
		if l.keys[place] == nil {
			l.keys[place] = l.Unit.NewTemp(place.width)
		}
		l.assign(l.keys[place], word)
		kept.words = append(kept.words, ir.NewRead(l.keys[place]))
	}
	return kept
}

type keyWord struct{ index, width int }

// unpad packs a value whose parts are padded to bytes. It fits if the padding was all 0.
func unpad(padded *big.Int, parts []part) (value *big.Int, fits bool) {
	value, rest, at := new(big.Int), new(big.Int).Set(padded), 0
	fits = true
	for i := len(parts) - 1; i >= 0; i-- {
		width, room := parts[i].width, (parts[i].width+7)&^7
		field := new(big.Int).And(rest, allOnes(room))
		fits = fits && field.BitLen() <= width
		value.Or(value, field.Lsh(field.And(field, allOnes(width)), uint(at)))
		rest.Rsh(rest, uint(room))
		at += width
	}
	return value, fits && rest.Sign() == 0
}

// part is an unsigned number that takes up a given number of bits.
type part struct {
	n     *Num
	width int
}

// concat returns the words of the parts joined, the first part highest.
func (l *Lowerer) concat(parts []part) []*ir.Expr {
	at := 0
	for _, p := range parts {
		at += p.width
	}
	words := l.Words(Const(0), wordsFor(at))
	for _, p := range parts {
		at -= p.width
		n := l.pin(p.n, l.share)
		for low := 0; low < p.width; {
			word, shift := (at+low)/64, (at+low)%64
			width := min(p.width-low, 64-shift)
			words[word] = ir.Binary(ir.Or, words[word], ir.BinaryK(ir.Shl, l.word(Slice(n, low, width)), uint64(shift)))
			low += width
		}
	}
	return words
}
