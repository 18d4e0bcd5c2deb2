package program

import "math/big"

// This file reads data: the values that are joined, each at its width, for a hash, a checksum, a
// digest or a key. bmv2 takes only fields and constants there, but p4c writes whatever the source has.

// data reads a list, with read for each element. p4c writes a list inside a list as an array, a single
// value that had no braces as it is, and no value at all as an empty object.
func (s scope) data(v value, read func(value) *Expr) (list []*Expr) {
	if object, ok := v.raw.(map[string]any); ok && len(object) == 0 || v.null() {
		return nil
	}
	if !v.isArray() {
		return flatten(read(v))
	}
	for _, element := range v.items() {
		list = append(list, s.data(element, read)...)
	}
	return list
}

// flatten gives a stack or a union as its headers, and a number with its Width.
func flatten(e *Expr) (list []*Expr) {
	var headers []*Header
	switch {
	case e.Op == StackOf:
		headers = append(headers, e.Stack.Headers...)
		for _, u := range e.Stack.Unions {
			headers = append(headers, u.Members...)
		}
	case e.Op == UnionOf:
		headers = e.Union.Members
	case e.Op == ToBool && e.Args[0].Op == FieldOf && e.Args[0].Width == 1 && e.Args[0].Field.Field != Valid:
		return e.Args // a bool is left out with the rest of an invalid header
	default:
		e.Width = widthOf(e)
		return []*Expr{e}
	}
	for _, h := range headers {
		list = append(list, &Expr{Op: HeaderOf, Type: HeaderValue, Header: h})
	}
	return list
}

// widthOf works out the width that an expression has in P4, or returns 0. The JSON has no types, but
// p4c ends each computation with a mask or a cast of that width.
func widthOf(e *Expr) int {
	switch {
	case e.Width > 0:
		return e.Width
	case e.Type == Truth || e.Op == ToData:
		return 1
	}
	switch e.Op {
	case Const:
		return e.written
	case LastIndex, StackSize:
		return 32
	case TwoCompMod, SatCast, USatCast:
		if width := e.Args[1]; width.Op == Const {
			return int(width.Int.Int64())
		}
	case Choose:
		return sharedWidth(e.Args[1], e.Args[2])
	case BitAnd:
		mask := e.Args[1]
		if mask.Op == Const && mask.Width > 0 {
			return mask.Width
		}
		if mask.Op == Const && allOnes(mask.Int) && 8*byteCount(mask.Int.BitLen()) == mask.written {
			return mask.Int.BitLen()
		}
		return sharedWidth(e.Args[0], mask)
	case BitOr, BitXor:
		return sharedWidth(e.Args[0], e.Args[1])
	}
	return 0
}

// sharedWidth returns the width of two operands of one type. A constant's digits say least about it.
func sharedWidth(a, b *Expr) int {
	if a.Op == Const {
		a, b = b, a
	}
	if width := widthOf(a); width > 0 {
		return width
	}
	return widthOf(b)
}

func allOnes(n *big.Int) bool {
	return n.Sign() > 0 && new(big.Int).Add(n, big.NewInt(1)).TrailingZeroBits() == uint(n.BitLen())
}

// sized returns e, which was read from v, if it is a number of known width.
func sized(v value, e *Expr) *Expr {
	checked(v, e, Number).Width = widthOf(e)
	switch {
	case e.Op == Const:
		e.Int = truncate(e.Int, e.Width)
	case e.Width == 0 && e.Op != FieldOf && e.Op != Access:
		v.refuse("p4c gives no width for this expression; assign it to a field of the metadata, and use that")
	}
	return e
}

// hashInput reads an element of a calculation.
func (s scope) hashInput(v value) *Expr {
	if v.get("type").text() == "payload" {
		return &Expr{Op: Payload, Type: Other}
	}
	e := s.expr(v)
	if e.Type.scalar() {
		return sized(v, e)
	}
	if e.Op != HeaderOf && e.Op != StackOf && e.Op != UnionOf {
		v.refuse("a hash cannot take a whole header at a computed index; list its fields")
	}
	return e
}

// listElement reads an element of a field list or a learn list.
func (s scope) listElement(v value) *Expr { return sized(v, s.expr(v)) }
