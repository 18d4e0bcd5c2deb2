package program

// Calculation is a hash over fields, constants, headers and the payload.
type Calculation struct {
	Object
	Algorithm string
	Inputs    []*Expr // HeaderOf, Payload, or a number with its Width
}

// Counter is an array of counters.
type Counter struct {
	Object
	Size   int
	Direct bool
	Table  *Table // the table of a direct counter, or nil if the JSON names none
}

// Meter is an array of meters.
type Meter struct {
	Object
	Size   int
	Bytes  bool // it measures bytes, not packets
	Rates  int
	Direct bool
	Table  *Table   // the table of a direct meter, or nil if none uses it
	Result FieldRef // where a direct meter's colour goes
}

// Register is an array of cells.
type Register struct {
	Object
	Size, Width int
}

// FieldList is the fields that a digest carries, or that a copy of a packet keeps.
type FieldList struct {
	Object
	Elements []*Expr // numbers, each with its Width
}

// Extern is an instance of a type that the architecture must know.
type Extern struct {
	Object
	Type       string
	Attributes map[string]*Expr // Const, String or an expression
}
