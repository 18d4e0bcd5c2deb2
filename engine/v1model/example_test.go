package v1model_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/jit"
)

// An extern is bound to its operands once, when the program compiles. This one takes turns among ports.
func ExampleNew_extern() {
	nextPort := jit.Extern{Name: "next_port", Bind: func(b *jit.Builder, c *jit.Call) error {
		c.Want(2)
		turn := c.State(func() any { return new(uint64) }).(*uint64)
		b.Do(jit.Func{
			Out:    []jit.Field{c.Field(0)},
			Shares: c.Instance(),
			Packet: func(_, out []uint64) {
				out[0] = 10 + *turn%2
				*turn++
			},
		})
		return nil
	}}
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{Externs: []jit.Extern{nextPort}})},
		Mode:          engine.Synchronous,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	// The program's one statement becomes next_port(std.egress_spec, ...).
	program, _ := examples.Programs.ReadFile("wire/wire.json")
	if err := sw.Load(bytes.Replace(program, []byte(`"assign"`), []byte(`"next_port"`), 1)); err != nil {
		log.Fatal(err)
	}

	for range 3 {
		sent, err := sw.Inject(engine.Frame{Port: 1, Data: []byte("hello")})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(sent[0].Port)
	}
	// Output:
	// 10
	// 11
	// 10
}
