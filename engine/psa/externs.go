package psa

import (
	"fmt"

	"github.com/bmx-switch/bmx/jit"
)

// methods is an extern type. p4c turns a method's result into its first operand.
type methods map[string]func(c *jit.Call)

func (m methods) extern(name string) jit.Extern {
	return jit.Extern{Name: name, Bind: func(_ *jit.Builder, c *jit.Call) error {
		bind, ok := m[c.Method]
		if !ok {
			return fmt.Errorf("PSA's %s has no method %q", name, c.Method)
		}
		bind(c)
		return nil
	}}
}

// externs returns those that p4c writes as calls. It writes a Register, a Random and
// action profiles in the forms that every architecture has.
func (b *builder) externs() []jit.Extern {
	return []jit.Extern{
		methods{"count": b.count}.extern("Counter"),
		methods{"count": func(c *jit.Call) { c.Want(0) }}.extern("DirectCounter"), // its table counts every hit
		methods{"execute": b.execute}.extern("Meter"),
		methods{"get_hash": b.hash, "get_hash_mod": b.hashInRange}.extern("Hash"),
		methods{"read": b.random}.extern("Random"),
		methods{"": b.digest}.extern("generate_digest"),
		// p4c writes each call of a Checksum as this one word, and refuses to use the result of get.
		// So no program can tell what was summed.
		methods{"": func(c *jit.Call) { c.Want(0) }}.extern("Checksum"),
		b.checksumMethods().extern("InternetChecksum"),
	}
}

func (b *builder) count(c *jit.Call) {
	c.Want(1)
	b.Count(c.Instance(), c.Value(0))
}

// execute is the one method whose result comes last, and only if the program uses it.
func (b *builder) execute(c *jit.Call) {
	if c.Len() == 1 {
		b.Meter(c.Instance(), c.Value(0), func(jit.Value) {})
		return
	}
	c.Want(2)
	b.Meter(c.Instance(), c.Value(0), func(colour jit.Value) {
		// PSA_MeterColor_t is RED, GREEN, YELLOW.
		b.Set(c.Field(1), colour.Add(b.Const(1)).Mod(b.Const(3)))
	})
}

func (b *builder) hash(c *jit.Call) {
	c.Want(2)
	b.Set(c.Field(0), b.Hash(c.TextAttribute("algo"), c.Values(1)...))
}

func (b *builder) hashInRange(c *jit.Call) {
	c.Want(4)
	offset := b.Hash(c.TextAttribute("algo"), c.Values(2)...).Mod(c.Value(3).Bits(0, 64))
	b.Set(c.Field(0), offset.Add(c.Value(1)).Bits(0, 64))
}

func (b *builder) random(c *jit.Call) {
	c.Want(1)
	b.Set(c.Field(0), b.Random(c.Attribute("min"), c.Attribute("max")))
}

// digest takes the learn list's id, alone as p4c writes it or after a receiver as bmv2 reads it.
func (b *builder) digest(c *jit.Call) {
	if c.Len() != 1 {
		c.Want(2)
	}
	b.Digest(c.Value(c.Len() - 1))
}
