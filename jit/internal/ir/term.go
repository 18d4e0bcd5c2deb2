package ir

import "math/bits"

// Slices, concatenations, keys and the inputs of hashes all come down to an OR of terms, each some
// bits of a word rotated into place.

// Term is rotate(word, Rot) & Mask, where the word is that of Source: for a Load, the eight bytes
// of the header that start with the load's first.
type Term struct {
	Source *Expr
	Rot    int
	Mask   uint64
}

// IsPacked reports whether x is best computed from its Terms.
func IsPacked(x *Expr) bool {
	switch x.Op {
	case Load, Or, Swap:
		return true
	case And, Shl, Shr:
		return x.B.Op == Const
	}
	return false
}

// Terms returns terms and a constant whose OR is x.
func Terms(x *Expr) (terms []Term, k uint64) {
	var split func(x *Expr, rot int, mask uint64)
	split = func(x *Expr, rot int, mask uint64) {
		switch mask &= bits.RotateLeft64(x.Ones, rot); {
		case mask == 0:
		case x.Op == Const:
			k |= mask
		case x.Op == Load:
			terms = addLoad(terms, Term{x, rot - (64 - x.At.Off%8 - x.At.Width), mask})
		case !IsPacked(x) || IsTest(x):
			terms = addWord(terms, Term{x, rot, mask})
		case x.Op == Or:
			split(x.A, rot, mask)
			split(x.B, rot, mask)
		case x.Op == And:
			split(x.A, rot, mask)
		case x.Op == Shl:
			split(x.A, rot+int(x.B.K), mask)
		case x.Op == Shr:
			split(x.A, rot-int(x.B.K), mask)
		case x.Op == Swap:
			split(x.A, rot+8, mask)
		}
	}
	split(x, 0, ^uint64(0))
	return terms, k
}

// addWord joins the slices of a word that end up side by side again.
func addWord(terms []Term, t Term) []Term {
	for i, other := range terms {
		if (other.Rot-t.Rot)%64 == 0 && Equal(other.Source, t.Source) {
			terms[i].Mask |= t.Mask
			return terms
		}
	}
	return append(terms, t)
}

// addLoad merges a load into one that can fetch its bits too: fields that are neighbours in the
// header and in the result become one.
func addLoad(terms []Term, t Term) []Term {
	for i, other := range terms {
		a, b := other.Source.At, t.Source.At
		if other.Source.Op != Load || a.Header != b.Header || a.IfValid != b.IfValid || a.AfterVarbit != b.AfterVarbit {
			continue
		}
		first, second := other, t
		if b.Off < a.Off {
			first, second = t, other
		}
		apart := 8 * (second.Source.At.Off/8 - first.Source.At.Off/8)
		lowest := bits.TrailingZeros64(bits.RotateLeft64(second.Mask, -second.Rot))
		if apart <= lowest && (first.Rot-apart-second.Rot)%64 == 0 {
			terms[i] = Term{first.Source, first.Rot, first.Mask | second.Mask}
			return terms
		}
	}
	return append(terms, t)
}

// IsTest reports whether x is best computed as a mask.
func IsTest(x *Expr) bool {
	switch x.Op {
	case Eq, Lt, LtSigned, Valid:
		return true
	case Read:
		return x.Var.IsFlag()
	case And, Or, Xor:
		return x.A.IsBool() && x.B.IsBool() && (IsTest(x.A) || IsTest(x.B))
	}
	return false
}
