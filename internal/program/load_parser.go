package program

import (
	"math"
	"math/big"
)

func (l *loader) readValueSets(list value) {
	for _, v := range list.items() {
		s := &ValueSet{Width: v.get("compressed_bitwidth").upTo(MaxWidth, "the value set's width")}
		s.Object = l.valueSets.add(v, s)
		if size := v.get("max_size"); !size.null() {
			s.MaxSize = size.upTo(math.MaxInt32, "the value set's size")
		}
		l.ValueSets = append(l.ValueSets, s)
	}
}

func (l *loader) readParsers(list value) {
	parsers := catalog[*Parser]{kind: "parser"}
	in := scope{loader: l, inParser: true}
	for _, v := range list.items() {
		p := &Parser{}
		p.Object = parsers.add(v, p)
		states := &catalog[*State]{kind: "parse state"}
		for _, state := range v.get("parse_states").items() {
			s := &State{}
			s.Object = states.add(state, s)
			p.States = append(p.States, s)
		}
		for i, state := range v.get("parse_states").items() {
			in.readState(p.States[i], state, states)
		}
		p.Start = l.nextState(v.get("init_state"), states)
		l.Parsers = append(l.Parsers, p)
	}
}

// nextState takes a name that no state has for the end of parsing, as bmv2 does.
func (l *loader) nextState(name value, states *catalog[*State]) *State {
	if name.null() {
		return nil
	}
	state := states.byName[name.text()]
	if state == nil && name.text() != "accept" {
		l.Warnings = append(l.Warnings, name.place().Errorf("no parse state is named %s, so parsing ends there", quote(name.text())))
	}
	return state
}

func (s scope) readState(state *State, v value, states *catalog[*State]) {
	for _, op := range v.get("parser_ops").items() {
		state.Ops = append(state.Ops, s.parserOp(op))
	}
	width, padded := 0, 0
	for _, part := range v.get("transition_key").items() {
		e := s.keyPart(part)
		width, padded = width+e.Width, padded+8*byteCount(e.Width)
		if padded > MaxWidth {
			part.refuse("the key is wider than the limit of %d bits", MaxWidth)
		}
		state.Key = append(state.Key, e)
	}
	for _, t := range v.get("transitions").items() {
		c := &Case{Next: s.nextState(t.get("next_state"), states)}
		match, mask := t.get("value"), t.get("mask")
		switch kind := t.get("type").textOr("hexstr"); {
		case kind == "default" || kind == "hexstr" && match.raw == "default":
			state.Default = c.Next // the cases after it are still tried first
			continue
		case kind == "hexstr":
			c.Value = match.bits(padded)
		case kind == "parse_vset":
			c.Set = s.valueSets.named(match)
			if c.Set.Width != width {
				match.refuse("value set %s has %d bits, but the key has %d", quote(c.Set.Name), c.Set.Width, width)
			}
		default:
			t.get("type").expected(`"hexstr", "parse_vset" or "default"`)
		}
		if !mask.null() {
			c.Mask = mask.bits(padded)
			if digits, _ := mask.hexDigits(); c.Set != nil && byteCount(4*len(digits)) < padded/8 {
				c.Mask = padParts(c.Mask, state.Key)
			}
		}
		if len(state.Key) > 0 {
			state.Cases = append(state.Cases, c)
		}
	}
}

// padParts spreads a value whose parts are packed, so that each part fills whole bytes.
func padParts(packed *big.Int, key []*Expr) *big.Int {
	padded, from, to := new(big.Int), 0, 0
	for i := len(key) - 1; i >= 0; i-- {
		for bit := range key[i].Width {
			padded.SetBit(padded, to+bit, packed.Bit(from+bit))
		}
		from, to = from+key[i].Width, to+8*byteCount(key[i].Width)
	}
	return padded
}

func (s scope) keyPart(v value) *Expr {
	e := sized(v, s.expr(v))
	if e.IsVarbit() {
		v.refuse("a transition's key cannot hold a varbit")
	}
	return e
}

func (s scope) parserOp(v value) *ParserOp {
	op, args := &ParserOp{Place: v.place()}, v.get("parameters")
	switch name := v.get("op"); name.text() {
	case "extract":
		op.Kind, op.Args = Extract, []*Expr{s.extractTarget(args.tuple(1).at(0))}
		if t := op.Args[0].HeaderType(); t.Varbit != nil && t.Length == nil {
			v.refuse("header type %s has a varbit and no length_exp, so it needs extract_VL", quote(t.Name))
		}
	case "extract_VL":
		op.Kind, op.Args = Extract, []*Expr{s.extractTarget(args.tuple(2).at(0)), s.number(args.at(1))}
		if t := op.Args[0].HeaderType(); t.Varbit == nil {
			v.refuse("header type %s has no varbit, so it needs extract", quote(t.Name))
		}
	case "set":
		target := s.expr(args.tuple(2).at(0))
		if target.Op != FieldOf && target.Op != Access {
			args.at(0).refuse("only a field can be set")
		}
		op.Kind, op.Args = Set, []*Expr{target, s.number(args.at(1))}
	case "verify":
		op.Kind, op.Args = Verify, []*Expr{s.number(args.tuple(2).at(0)), s.errorCode(args.at(1))}
	case "shift":
		op.Kind, op.Args = Advance, []*Expr{constant(8 * args.tuple(1).at(0).upTo(math.MaxInt32/8, "the number of bytes"))}
	case "advance":
		op.Kind, op.Args = Advance, []*Expr{s.number(args.tuple(1).at(0))}
	case "primitive":
		op.Kind, op.Primitive = Call, s.primitive(args.tuple(1).at(0))
	default:
		name.refuse("%s is not a parser operation", quote(name.text()))
	}
	return op
}

// errorCode reads an expression, or the plain number of older JSON.
func (s scope) errorCode(v value) *Expr {
	if v.has("type") {
		return s.number(v)
	}
	if !s.errorCodes[uint64(v.integer())] {
		v.refuse("no error has the code %d", v.integer())
	}
	return constant(v.integer())
}

func (s scope) extractTarget(v value) (header *Expr) {
	switch kind, body := v.get("type"), v.get("value"); kind.text() {
	case "regular":
		if body.isExpression() { // stack[i]
			header = checked(body, s.expression(body), HeaderValue)
		} else {
			header = &Expr{Op: HeaderOf, Type: HeaderValue, Header: s.headers.named(body)}
		}
	case "stack":
		stack := s.stackNamed(body)
		header = checked(body, &Expr{Op: NextOf, Type: elementType(stack), Stack: stack}, HeaderValue)
	case "union_stack":
		next := &Expr{Op: NextOf, Type: UnionValue, Stack: s.unionStacks.named(body.tuple(2).at(0))}
		header = s.memberByName(next, body.at(1))
	default:
		kind.expected(`"regular", "stack" or "union_stack"`)
	}
	wholeBytes(v, header.HeaderType())
	return header
}

func (l *loader) readDeparsers(list value) {
	deparsers := catalog[*Deparser]{kind: "deparser"}
	for _, v := range list.items() {
		d := &Deparser{}
		d.Object = deparsers.add(v, d)
		for _, call := range v.get("primitives").items() {
			d.Primitives = append(d.Primitives, scope{loader: l}.primitive(call))
		}
		for _, name := range v.get("order").items() {
			h := l.emitted(d, name)
			wholeBytes(name, h.Type)
			d.Order = append(d.Order, h)
		}
		l.Deparsers = append(l.Deparsers, d)
	}
}

// emitted reads a header that a deparser emits. For stack[i] it is a new one, which the deparser fills.
func (l *loader) emitted(d *Deparser, v value) *Header {
	if !v.isExpression() {
		return l.headers.named(v)
	}
	element := checked(v, scope{loader: l}.expression(v), HeaderValue)
	h := l.addHeader(v, v.path(), element.HeaderType(), false)
	args := []*Expr{{Op: HeaderOf, Type: HeaderValue, Header: h}, element}
	d.Primitives = append(d.Primitives, &Primitive{Name: "assign_header", Args: args, Place: v.place()})
	return h
}

func (l *loader) readChecksums(list value) {
	checksums := catalog[*Checksum]{kind: "checksum", sharedNames: true}
	for _, v := range list.items() {
		c := &Checksum{Verify: v.get("verify").truthOr(true), Update: v.get("update").truthOr(true)}
		if target := v.get("target"); !c.Update && !target.isArray() && v.get("type").text() == "generic" {
			c.Expected = l.expectedSum(target)
			c.Target = standIn("expected.checksum", 0)
		} else {
			c.Target = l.target(target)
		}
		c.Object = checksums.add(v, c)
		switch kind := v.get("type"); kind.text() {
		case "generic":
			c.Calculation = l.calculations.named(v.get("calculation"))
		case "ipv4":
			wholeBytes(v.get("target"), c.Target.Header.Type)
		default:
			kind.expected(`"generic" or "ipv4"`)
		}
		if condition := v.get("if_cond"); !condition.null() {
			c.Condition = scope{loader: l}.number(condition)
		}
		l.Checksums = append(l.Checksums, c)
	}
}

// expectedSum reads what verify_checksum compares with, where that is a constant or an expression.
func (l *loader) expectedSum(v value) *Expr {
	if v.isExpression() {
		return checked(v, scope{loader: l}.expression(v), Number)
	}
	return &Expr{Op: Const, Int: v.hex()}
}
