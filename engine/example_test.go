package engine_test

import (
	"context"
	"fmt"
	"log"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/jit"
)

// A synchronous switch runs packets on the caller's goroutine, and returns all that they cause.
func ExampleSwitch_Inject() {
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})},
		Mode:          engine.Synchronous,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	program, _ := examples.Programs.ReadFile("wire/wire.json") // joins ports 1 and 2
	if err := sw.Load(program); err != nil {
		log.Fatal(err)
	}

	sent, err := sw.Inject(engine.Frame{Port: 1, Data: []byte("hello")})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s on port %d\n", sent[0].Data, sent[0].Port)
	// Output: hello on port 2
}

// With ports in memory, the switch runs on its own workers as it does between interfaces.
func ExampleNewMemoryPort() {
	left, right := engine.NewMemoryPort("left"), engine.NewMemoryPort("right")
	sw, err := engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})},
		Ports:         map[uint32]engine.Port{1: left, 2: right},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	program, _ := examples.Programs.ReadFile("wire/wire.json")
	if err := sw.Load(program); err != nil {
		log.Fatal(err)
	}

	if err := left.Send(context.Background(), []byte("hello")); err != nil {
		log.Fatal(err)
	}
	frame, err := right.Receive(context.Background())
	fmt.Println(string(frame), err)
	// Output: hello <nil>
}

// hairpin is an architecture that sends a packet back where it came from, if it parses.
type hairpin struct{}

func (hairpin) Name() string                  { return "hairpin" }
func (hairpin) Recognizes(p jit.Program) bool { return p.HasParser("parser") }

func (hairpin) Build(b *engine.Builder) error {
	b.Ingress(func() {
		b.Parse("parser")
		b.If(b.ParserError(), func() { b.Drop("parser") })
		b.Deparse("deparser")
		b.Unicast(b.InPort(), b.Const(0))
	})
	return nil
}

func ExampleArchitecture() {
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{hairpin{}}, Mode: engine.Synchronous})
	if err != nil {
		log.Fatal(err)
	}
	defer sw.Close()
	// The program strips a tag of two bytes.
	if err := sw.Load([]byte(`{
		"header_types": [{"name": "tag_t", "fields": [["value", 16]]}],
		"headers": [{"name": "tag", "header_type": "tag_t"}],
		"parsers": [{"name": "parser", "init_state": "start", "parse_states": [{"name": "start",
			"parser_ops": [{"op": "extract", "parameters": [{"type": "regular", "value": "tag"}]}]}]}],
		"deparsers": [{"name": "deparser", "order": []}]}`)); err != nil {
		log.Fatal(err)
	}

	sent, err := sw.Inject(engine.Frame{Port: 7, Data: []byte("..hello")}, engine.Frame{Port: 7, Data: []byte(".")})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s on port %d, %d dropped\n", sent[0].Data, sent[0].Port, sw.Totals().Drops["parser"])
	// Output: hello on port 7, 1 dropped
}
