package program

import "math/big"

// Parser is a state machine. It may have loops.
type Parser struct {
	Object
	Start  *State // nil accepts at once
	States []*State
}

// State is a parser state. Its Index is its position in its Parser.
type State struct {
	Object
	Ops []*ParserOp
	// Key is made of numbers, each with its Width set.
	Key     []*Expr
	Cases   []*Case // in order, without the default
	Default *State  // nil accepts, and so does a key that matches no case
}

// ParserOpKind says what a ParserOp does.
type ParserOpKind uint8

// The kinds, with the Args that each has.
const (
	Extract ParserOpKind = iota // a header (HeaderOf, Element, NextOf or Member(NextOf)); for extract_VL also the length in bits
	Set                         // a FieldOf or an Access, and its value
	Verify                      // the condition, and the error
	Advance                     // the number of bits ("shift" too)
	Call                        // none: it has Primitive
)

// ParserOp is one step of a State.
type ParserOp struct {
	Kind      ParserOpKind
	Args      []*Expr
	Primitive *Primitive
	Place     Place
}

// Case is a transition. Value and Mask span the key's parts, each padded to whole bytes.
type Case struct {
	Value *big.Int  // nil if Set is not
	Mask  *big.Int  // nil matches every bit
	Set   *ValueSet // its Width is the sum of the key's widths, without padding
	Next  *State    // nil accepts
}

// ValueSet is a set of keys that the control plane fills.
type ValueSet struct {
	Object
	Width   int
	MaxSize int // 0 if the JSON gives none
}

// Deparser runs its primitives and then emits the valid headers of Order.
type Deparser struct {
	Object
	Primitives []*Primitive
	Order      []*Header
}

// Checksum is verified at the end of every parser, updated at the start of every deparser, or both.
type Checksum struct {
	Object
	Target         FieldRef
	Expected       *Expr        // or nil; what is verified in place of Target, which is then no packet's field
	Calculation    *Calculation // nil for the type "ipv4", which sums the target's header
	Condition      *Expr        // or nil
	Verify, Update bool
}
