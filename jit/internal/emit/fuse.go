package emit

import (
	"slices"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/ir"
	"github.com/bmx-switch/bmx/jit/internal/run"
)

// body is what one loop of machine code does for each packet, in this order.
type body struct {
	instrs  []*ir.Instr
	isKept  func(*ir.Var) bool // whether something reads the variable after the loop
	outputs []output
	test    *ir.Expr // or nil
}

type output struct {
	to    *column
	value *ir.Expr
}

// fuse emits a fused group, which later instructions of its block follow. If the group ends with the
// block's branch, it returns the test instead, and that runs the group too.
func (e *emitter) fuse(b *ir.Block, group, later []*ir.Instr) test {
	last := group[len(group)-1]
	var work body
	cond, rest, negated := ir.NewConst(1), ir.NewConst(1), false
	if work.instrs = group; last.Kind == ir.Branch || last.Kind == ir.Assign && last.Outs[0].IsFlag() {
		work.instrs, cond = group[:len(group)-1], last.Args[0]
		if negated = cond.Op == ir.Xor && cond.B.Is(1); negated {
			cond = cond.A
		}
		work.test, rest = splitCondition(cond)
	}
	read := map[*ir.Var]bool{}
	for _, in := range append(slices.Clip(later), &ir.Instr{Args: []*ir.Expr{rest}}) {
		in.Reads(func(v *ir.Var) { read[v] = true })
	}
	work.isKept = func(v *ir.Var) bool { return read[v] || e.plan.Live.After(b, v) }

	result := e.loop(work)
	if !rest.Is(1) {
		result = and(result, e.test(rest))
	}
	if negated {
		result = not(result)
	}
	switch {
	case last.Kind == ir.Branch:
		return result
	case len(work.instrs) < len(group):
		flag := e.flag(last.Outs[0])
		e.add(func(m lane.Mask) { *flag = result(m) | *flag&^m })
	default:
		e.add(func(m lane.Mask) { result(m) })
	}
	return nil
}

// splitCondition returns the part of a conjunction that a loop should test, or nil, and the rest.
func splitCondition(cond *ir.Expr) (perPacket, rest *ir.Expr) {
	switch {
	case ir.IsPerPacket(cond):
		return cond, ir.NewConst(1)
	case cond.Op != ir.And || !ir.IsTest(cond):
		return nil, cond
	}
	a, restOfA := splitCondition(cond.A)
	b, restOfB := splitCondition(cond.B)
	if perPacket = a; a == nil {
		perPacket = b
	} else if b != nil {
		perPacket = ir.Binary(ir.And, a, b)
	}
	return perPacket, ir.Binary(ir.And, restOfA, restOfB)
}

// oneAtATime stands in for a fused group if the kernel refuses the memory for its code.
func (e *emitter) oneAtATime(group []*ir.Instr) {
	ops := e.nested(func() {
		for _, in := range group {
			e.instr(in)
		}
	})
	e.add(func(m lane.Mask) {
		for ; m != 0; m &= m - 1 {
			runAll(ops, m&-m)
		}
	})
}

// site is a header as one loop uses it.
type site struct {
	header           *run.Header
	ifValid, written bool
	keepFrame        bool
	temp             *column

	base, likelyBase *column
	off, likelyOff   uint64
}

// addition is a header that a loop adds, and fills from a template.
type addition struct {
	header   *run.Header
	template *column
}

// loop returns a closure that runs a body, and gives the packets that pass its test, or all.
//
// It assembles the body twice. The quick version takes each header to lie where it most likely does,
// and each added header to have been invalid. The other reads where they lie from the sites.
func (e *emitter) loop(work body) test {
	likely := newTranslator(e, work, nil)
	quick, sites := e.text.Add(likely.translate()), likely.sites
	general := quick
	if len(sites) > 0 {
		general = e.text.Add(newTranslator(e, work, sites).translate())
	}
	slices.SortStableFunc(sites, func(a, b *site) int { return boolToInt(b.written) - boolToInt(a.written) })

	var added []addition
	var placements, others []op
	for _, in := range work.instrs {
		if !in.IsPlacement() {
			continue
		}
		ops := e.nested(func() { e.placement(in) })
		placements = append(placements, ops...)
		if pattern, ok := in.Data.(*ir.Pattern); ok {
			added = append(added, addition{e.header(in.At.Header), e.template(pattern)})
		} else {
			others = append(others, ops...)
		}
	}
	s, text, untested := e.State, e.text, lane.Mask(0)
	if work.test == nil {
		untested = all
	}
	return func(m lane.Mask) lane.Mask {
		fresh := true
		for _, a := range added {
			fresh = fresh && a.header.Valid&m == 0
		}
		if fresh {
			runAll(others, m)
			for _, a := range added {
				a.header.Reserve(m)
			}
		} else {
			runAll(placements, m)
		}
		entry := quick
		if !find(sites, m) || !fresh {
			if entry = general; fresh && len(added) > 0 {
				for _, a := range added {
					a.header.Initialize(m, a.template)
				}
				find(sites, m)
			}
		}
		return (text.Run(entry, s.List(m)) | untested) & m
	}
}

// find locates the sites, and reports whether all are where they were expected. The written ones
// come first, because writing may move a header.
func find(sites []*site, m lane.Mask) (expected bool) {
	expected = true
	for _, s := range sites {
		if s.written {
			s.base, s.off = s.header.Write(m, s.keepFrame)
		} else {
			s.base, s.off = s.header.Read(m, s.ifValid, s.temp)
		}
		expected = expected && s.base == s.likelyBase && s.off == s.likelyOff
	}
	return expected
}

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}
