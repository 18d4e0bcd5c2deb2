package cmd_test

import (
	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/jit"
)

// This is all of a main function: the binary has every subcommand of bmx, and one more extern.
func ExampleMain() {
	lesser := jit.Extern{Name: "lesser", Bind: func(b *jit.Builder, c *jit.Call) error {
		c.Want(3)
		x, y := c.Value(1), c.Value(2)
		b.Set(c.Field(0), x.Lt(y).Choose(x, y))
		return nil
	}}
	cmd.Main(cmd.WithExtern(lesser))
}
