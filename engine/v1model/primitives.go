package v1model

import "github.com/bmx-switch/bmx/jit"

func primitive(name string, operands int, bind func(c *jit.Call)) jit.Extern {
	return jit.Extern{Name: name, Bind: func(_ *jit.Builder, c *jit.Call) error {
		c.Want(operands)
		bind(c)
		return nil
	}}
}

// primitives returns those that decide a packet's way. The others are built into jit.
func (b *builder) primitives() []jit.Extern {
	drop := func(egressSpec, group jit.Field) {
		b.Set(egressSpec, b.dropPort)
		b.Set(group, b.Const(0))
	}
	// The control that asks for a clone decides its kind, whichever primitive it uses.
	clone := func(c *jit.Call) {
		b.Set(b.session, c.Value(0).Or(b.Const(1<<sessionBits)))
		b.makeRequest(&b.clone, c.Value(1))
	}
	return []jit.Extern{
		primitive("drop", 0, func(*jit.Call) { drop(b.egressSpec, b.group) }),
		primitive("mark_to_drop", 1, func(c *jit.Call) {
			drop(b.Field(c.Header(0)+".egress_spec"), optional(b.Builder, c.Header(0)+".mcast_grp"))
		}),
		primitive("clone_ingress_pkt_to_egress", 2, clone),
		primitive("clone_egress_pkt_to_egress", 2, clone),
		primitive("resubmit", 1, func(c *jit.Call) { b.makeRequest(&b.resubmit, c.Value(0)) }),
		primitive("recirculate", 1, func(c *jit.Call) { b.makeRequest(&b.recirculate, c.Value(0)) }),
		primitive("generate_digest", 2, func(c *jit.Call) { b.Set(b.digest, c.Value(1)) }),
	}
}
