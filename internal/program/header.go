package program

// HeaderType lays out the fields of a header or of metadata.
type HeaderType struct {
	Object
	Fields []*Field
	Width  int // bits in the fixed fields; a multiple of 8 unless only metadata has this type

	Varbit    *Field // the variable-length field, or nil
	MaxVarbit int    // the most bytes that it holds
	Length    *Expr  // its length in bits, for a plain extract; a Local is a field of the header

	byName map[string]*Field
}

// Field returns the field of that name, which may be Valid, or nil.
func (t *HeaderType) Field(name string) *Field {
	if name == Valid.Name {
		return Valid
	}
	return t.byName[name]
}

// Field is a member of a HeaderType.
type Field struct {
	Name       string
	Index      int
	Offset     int // bits of fixed fields before it
	Width      int // 0 for a varbit, and for a bit<0>
	Signed     bool
	Saturating bool
}

// Valid is the hidden field $valid$, which every header has.
var Valid = &Field{Name: "$valid$", Index: -1, Width: 1}

// Header is an instance of a HeaderType.
type Header struct {
	Object
	Type     *HeaderType
	Metadata bool
	Union    *Union // the union that it is a member of, or nil
}

// FieldRef is a field of one header.
type FieldRef struct {
	Header *Header
	Field  *Field
}

func (f FieldRef) String() string { return f.Header.Name + "." + f.Field.Name }

// Union is a set of headers of which at most one is valid.
type Union struct {
	Object
	Members []*Header
}

// Stack is an array of headers or of unions. It has at least one element, and all are of one type.
type Stack struct {
	Object
	Headers []*Header // nil for a stack of unions
	Unions  []*Union  // nil for a stack of headers
	Implied bool      // the JSON lists only its elements, so bmv2 cannot run the program
}

// Size returns the number of elements.
func (s *Stack) Size() int { return len(s.Headers) + len(s.Unions) }
