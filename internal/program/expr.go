package program

import "math/big"

// Op says what an Expr is. The operators have their names in the JSON.
type Op string

// Operands. The comment names the fields of Expr that each one uses.
const (
	Const     Op = "hexstr"       // Int, which may be negative; Width where the JSON gives a bitwidth
	Bool      Op = "bool"         // Int, 0 or 1
	FieldOf   Op = "field"        // Field
	Local     Op = "local"        // N: an action's parameter ("runtime_data" too)
	HeaderOf  Op = "header"       // Header
	UnionOf   Op = "header_union" // Union
	StackOf   Op = "header_stack" // Stack, of headers or of unions
	Lookahead Op = "lookahead"    // N: the offset in bits; Width. Only in a parser.
	Cell      Op = "register"     // Register; Args: the index
	Payload   Op = "payload"      // only in a Calculation

	// These stand only as arguments of a primitive.
	String        Op = "string"         // Text
	List          Op = "list"           // Args, as a Calculation has them ("parameters_vector" and "field_list")
	CalculationOf Op = "calculation"    // Calculation
	CounterOf     Op = "counter_array"  // Counter
	MeterOf       Op = "meter_array"    // Meter
	RegisterOf    Op = "register_array" // Register
	ExternOf      Op = "extern"         // Extern
)

// Operators, whose operands are Args.
const (
	Add        Op = "+" // a missing left side is a Const 0, for Sub too
	Sub        Op = "-"
	Mul        Op = "*"
	Div        Op = "/"
	Mod        Op = "%"
	Shl        Op = "<<"
	Shr        Op = ">>"
	BitAnd     Op = "&"
	BitOr      Op = "|"
	BitXor     Op = "^"
	BitNot     Op = "~"
	Eq         Op = "==" // two numbers or truths, two headers, or two unions; Ne too
	Ne         Op = "!="
	Lt         Op = "<"
	Le         Op = "<="
	Gt         Op = ">"
	Ge         Op = ">="
	And        Op = "and"
	Or         Op = "or"
	Not        Op = "not"
	ToBool     Op = "d2b"
	ToData     Op = "b2d"
	Choose     Op = "?" // condition, then, else; the last two are of one Type
	TwoCompMod Op = "two_comp_mod"
	SatCast    Op = "sat_cast"
	USatCast   Op = "usat_cast"

	IsValid   Op = "valid"               // a header or a union
	Element   Op = "dereference_stack"   // stack, index; gives a header or a union
	LastIndex Op = "last_stack_index"    // stack
	StackSize Op = "size_stack"          // stack
	Member    Op = "access_union_header" // union; N: the member
	Access    Op = "access_field"        // header; N: the field, or their count for $valid$

	// These stand only in a parser. NextOf is the target of an extract.
	NextOf Op = "next" // Stack; gives the header or union at the stack's next index
)

// Type is what an Expr gives.
type Type uint8

// The types. A truth may stand where a number is wanted, and the other way round.
const (
	Number Type = iota
	Truth
	HeaderValue
	UnionValue
	StackValue
	Other
)

// Expr is an expression or an argument. The JSON's "stack_field" becomes
// Access(Element(stack, LastIndex(stack))), with a Member in between for "union_stack_field".
type Expr struct {
	Op   Op
	Type Type
	Args []*Expr

	Int      *big.Int
	N, Width int
	Text     string
	written  int // the bits of a Const as the JSON writes it, in whole bytes

	Field       FieldRef
	Header      *Header
	Union       *Union
	Stack       *Stack
	Calculation *Calculation
	Counter     *Counter
	Meter       *Meter
	Register    *Register
	Extern      *Extern
}

// HeaderType returns the type of an expression that gives a header, and nil for any other.
func (e *Expr) HeaderType() *HeaderType {
	if e.Type != HeaderValue {
		return nil
	}
	switch e.Op {
	case HeaderOf:
		return e.Header.Type
	case NextOf:
		return e.Stack.Headers[0].Type
	case Element:
		return e.Args[0].Stack.Headers[0].Type
	case Member:
		return e.Args[0].likeUnion().Members[e.N].Type
	}
	return e.Args[1].HeaderType() // Choose
}

// Accessed returns the field that an Access names.
func (e *Expr) Accessed() *Field {
	if fields := e.Args[0].HeaderType().Fields; e.N < len(fields) {
		return fields[e.N]
	}
	return Valid
}

// IsVarbit reports whether e names a varbit field.
func (e *Expr) IsVarbit() bool {
	return e.Op == FieldOf && e.Field.Field == e.Field.Header.Type.Varbit ||
		e.Op == Access && e.Accessed() == e.Args[0].HeaderType().Varbit
}

// likeUnion returns a union of the type that e gives.
func (e *Expr) likeUnion() *Union {
	switch e.Op {
	case UnionOf:
		return e.Union
	case NextOf:
		return e.Stack.Unions[0]
	case Element:
		return e.Args[0].Stack.Unions[0]
	}
	return e.Args[1].likeUnion() // Choose
}

// Primitive is a call in an action, a parser or a deparser.
type Primitive struct {
	Name  string
	Args  []*Expr
	Place Place
}
