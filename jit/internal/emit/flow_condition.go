package emit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/jit/internal/native"
)

// pick is the twin of a condition's. use appends what is done with the packets, divided in two.
func (f *flow) pick(c *condition, use func(s *native.Steps, yes, no value)) {
	left := &f.lanes
	masked := func(s *native.Steps) value {
		yes := s.Get(left)
		for _, part := range c.masks {
			if part.flip == 0 {
				yes = s.Binary(native.And, yes, s.Get(part.mask), all)
			} else {
				yes = s.Without(yes, s.Get(part.mask))
			}
		}
		return yes
	}
	if c.first != nil {
		f.narrow(c.first, left)
		left = &f.passed
	}
	yes := masked
	if c.length > 0 || len(c.parts) > 0 {
		f.once(func(s *native.Steps) { s.Set(&f.passed, masked(s)) })
		f.narrowByPacket(c)
		yes = func(s *native.Steps) value { return s.Get(&f.passed) }
	}
	f.once(func(s *native.Steps) {
		yes := yes(s)
		no := s.Binary(native.Xor, s.Get(&f.lanes), yes, all)
		if c.negated {
			yes, no = no, yes
		}
		use(s, yes, no)
	})
}

func (f *flow) narrowByPacket(c *condition) {
	if c.length > 0 {
		f.op(op{
			run: func(lane.Mask) { f.passed = c.longEnough(f.passed) },
			quick: func(f *flow, unusual *native.Label) {
				f.once(func(s *native.Steps) {
					s.JumpIf(native.Condition{Relation: native.Below, A: s.Get(&c.state.MinLen), B: s.Const(c.length)}, unusual)
				})
			},
		})
	}
	var none native.Label
	for i := range c.parts {
		f.once(func(s *native.Steps) { s.JumpIf(s.IsZero(s.Get(&f.passed)), &none) })
		f.narrow(&c.parts[i], &f.passed)
	}
	f.Place(&none)
}

// narrow leaves in f.passed those of some lanes that a part passes.
func (f *flow) narrow(p *part, lanes *lane.Mask) {
	o := op{run: func(lane.Mask) { f.passed = p.pick(*lanes) }}
	if p.loop != nil && len(p.loop.added) == 0 {
		o.quick = func(f *flow, unusual *native.Label) {
			if p.flip == 0 {
				p.loop.call(f, lanes, &f.passed, unusual)
				return
			}
			p.loop.call(f, lanes, &f.tested, unusual)
			f.once(func(s *native.Steps) { s.Set(&f.passed, s.Without(s.Get(lanes), s.Get(&f.tested))) })
		}
	}
	f.op(o)
	f.flush()
}
