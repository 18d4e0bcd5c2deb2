// Package lir is the low-level IR: a list of operations on words and on memory, with labels and
// jumps. It knows nothing of P4 and nothing of any processor. Package native writes it, and a package
// for each instruction set turns it into machine code.
//
// A function is loops over the lanes of a mask. A value is good only until the next label, unless all
// that the jumps to that label skip uses nothing but the fixed values and constants.
package lir

// Op says what a Value does.
type Op uint8

// The operations.
const (
	// These take two words. A shift's count is below 64, and a divisor is not 0.
	Add Op = iota
	Sub
	And
	Or
	Xor
	Mul
	Div
	Mod
	Shl
	Shr
	Sar
	Rotate  // left, by a constant
	Pick    // the bits of the first under the second, side by side
	OnesAdd // of two to four words, with the carry brought round

	LowestBit // the position of the lowest 1, or 64
	Swap      // the low Size bytes in the other order
	Fold      // the checksum that a ones'-complement sum gives, in the same byte order
	Choose    // Args: the two sides of Relation, the result if it holds, and if not
	Load      // Size bytes at At
	SumBytes  // Args: a count; the ones'-complement sum of so many bytes at At, which has no Index
	LaneBit   // the mask of just this lane

	// These are fixed values. They are in no list, and are good everywhere.
	Const // K
	Lane
	Row   // an address that Enter loads for the lane
	Data  // another, which Advance changes
	State // the address that the function was given

	// These have effects, and no result.
	Store    // Size bytes at At
	Tally    // adds its argument to the word at At, and 1 to the next
	OrTo     // the word at At
	Copy     // Size bytes, a power of two up to 32, From one place to At
	Exchange // as Copy, both ways
	Zero     // Size bytes, as for Copy
	CopyUp   // Args: a count; at least so many bytes that start at From, and up to Overrun more after them
	CopyDown // Args: a count; at least so many bytes that end at From, and up to Overrun more before them
	Prefetch // At
	Advance  // Args: what to add to Data, or with K set, to take from it
	JumpIf   // Args: the two sides of Relation
	Jump
	Place    // Label
	Enter    // starts the turn of the mask's lowest lane; At has the lanes' rows, and From their data
	Remember // Label, in the word at At
	Next     // ends the lane's turn, and jumps to Label, or to the one at At; returns after the last lane
	Comment  // Text
)

// Overrun is the most bytes that CopyUp and CopyDown read and write beyond those wanted.
const Overrun = 32

// Relation compares two words.
type Relation uint8

// The relations. Each is followed by its opposite.
const (
	Below Relation = iota
	NotBelow
	Equal
	NotEqual
	LessSigned
	NotLessSigned
	Disjoint // no bit is set in both
	NotDisjoint
)

// Condition is a relation between two values.
type Condition struct {
	Relation Relation
	A, B     *Value
}

// Not returns the opposite condition.
func (c Condition) Not() Condition { return Condition{c.Relation ^ 1, c.A, c.B} }

// Address is Base + Index*Scale + Offset. Base and Index may be nil. With a Base, Offset fits 32 bits
// and has a sign. Whoever names memory keeps it alive for as long as the code may run.
type Address struct {
	Base, Index *Value
	Scale       int // 1, 2, 4 or 8
	Offset      int64
}

// Plus returns the address so many bytes further on.
func (a Address) Plus(bytes int) Address {
	a.Offset += int64(bytes)
	return a
}

// Label names a place in a function. 0 is none.
type Label int32

// Value is an operation, and its result if it has one.
type Value struct {
	Op       Op
	Relation Relation
	Size     int
	Label    Label
	ID       int32
	K        uint64
	Ones     uint64 // the bits of the result that may be set
	Args     []*Value
	At, From Address
	Text     string
}

// Is reports whether v is the constant k.
func (v *Value) Is(k uint64) bool { return v.Op == Const && v.K == k }

// HasEffect reports whether v must be done even if nothing uses it.
func (v *Value) HasEffect() bool { return v.Op >= Store }

// Func is operations in order, and what adds to them.
type Func struct {
	Values []*Value
	IDs    int32 // above every value's ID
	Labels Label // the highest

	Lane, Row, Data, State *Value
}

// Code is a function as machine code.
type Code struct {
	Bytes    []byte
	Offsets  []int // by label
	Comments []Remark
	Spills   int // the words that it needs below the spill offset that it was given
}

// Remark is a Comment's text, and where in the code it stands.
type Remark struct {
	Offset int
	Text   string
}
