package ir

// IsLeaf reports whether x is already in a column.
func IsLeaf(x *Expr) bool { return x.Op == Const || x.Op == Len || x.Op == Read && !x.Var.IsFlag() }

// NeedsKernel reports whether x's own operation has no machine code.
func NeedsKernel(x *Expr) bool {
	return x.Op == Peek || x.Op == PayloadSum || x.Op == VarbitLen || x.Op == Now || x.At.AfterVarbit
}

// IsFusable reports whether all of x has machine code.
func IsFusable(x *Expr) bool {
	return x == nil || !NeedsKernel(x) && IsFusable(x.A) && IsFusable(x.B) && IsFusable(x.C)
}

// IsPerPacket reports whether no part of a condition can be answered for a whole batch at once, as
// validity, flags, length checks and the tags of records can.
func IsPerPacket(x *Expr) bool {
	switch {
	case x.Op == Const || x.Op == Valid || x.Op == Read && x.Var.IsFlag():
		return false
	case x.Op == Xor && x.B.Is(1) && x.A.IsBool():
		return IsPerPacket(x.A)
	case x.Op == And && IsTest(x), x.Op == Or && IsTest(x), x.Op == Xor && IsTest(x):
		return IsPerPacket(x.A) && IsPerPacket(x.B)
	case x.Op == Lt && x.A.Op == Len && x.B.Op == Const:
		return false
	}
	hasTag := false
	x.Walk(func(e *Expr) { hasTag = hasTag || e.Op == Param && e.K == 0 })
	return !hasTag
}

// SplitCondition returns the part of a conjunction that a loop should test, or nil, and the rest.
func SplitCondition(cond *Expr) (perPacket, rest *Expr) {
	switch {
	case IsPerPacket(cond):
		return cond, NewConst(1)
	case cond.Op != And || !IsTest(cond):
		return nil, cond
	}
	a, restOfA := SplitCondition(cond.A)
	b, restOfB := SplitCondition(cond.B)
	perPacket = a
	if a == nil {
		perPacket = b
	} else if b != nil {
		perPacket = Binary(And, a, b)
	}
	return perPacket, Binary(And, restOfA, restOfB)
}
