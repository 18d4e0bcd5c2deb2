package jit_test

import (
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"testing"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/jit"
)

// The tests write programs as JSON, with these.
type (
	object = map[string]any
	array  = []any
)

func operand(kind string, value any) object { return object{"type": kind, "value": value} }
func field(header, name string) object      { return operand("field", array{header, name}) }
func header(name string) object             { return operand("header", name) }
func number(k int64) object                 { return bigNumber(big.NewInt(k)) }
func bigNumber(k *big.Int) object           { return operand("hexstr", fmt.Sprintf("%#x", k)) }

func operator(op string, left, right any) object {
	return operand("expression", object{"op": op, "left": left, "right": right})
}

func choose(cond, yes, no any) object {
	return operand("expression", object{"op": "?", "cond": cond, "left": yes, "right": no})
}

// call returns a primitive, whose expressions have one more wrapping than a condition's.
func call(op string, args ...object) object {
	parameters := array{}
	for _, arg := range args {
		if arg["type"] == "expression" {
			arg = operand("expression", arg)
		}
		parameters = append(parameters, arg)
	}
	return object{"op": op, "parameters": parameters}
}

func extract(kind, name string) object { return call("extract", operand(kind, name)) }

// source is a program with one parser state and one action, unless a test adds to it.
type source struct {
	types, headers, parserOps, states, primitives array
	emit                                          []string
	extra                                         object
	workers                                       int
}

// declare adds a header with a type of its own. Metadata is named "meta".
func (s *source) declare(name string, fields ...array) {
	s.types = append(s.types, object{"name": name + "_t", "id": len(s.types), "fields": fields})
	s.instance(name, name+"_t")
}

func (s *source) instance(name, headerType string) {
	s.headers = append(s.headers, object{"name": name, "id": len(s.headers), "header_type": headerType, "metadata": name == "meta"})
	if name != "meta" {
		s.emit = append(s.emit, name)
	}
}

// parsed declares a header and extracts it.
func (s *source) parsed(name string, fields ...array) {
	s.declare(name, fields...)
	s.parserOps = append(s.parserOps, extract("regular", name))
}

func (s *source) do(op string, args ...object) {
	s.primitives = append(s.primitives, call(op, args...))
}

func (s *source) json() []byte {
	states := s.states
	if states == nil {
		states = array{object{"name": "start", "id": 0, "parser_ops": s.parserOps, "transition_key": array{}, "transitions": array{}}}
	}
	root := object{
		"header_types": s.types, "headers": s.headers,
		"parsers":   array{object{"name": "parser", "id": 0, "init_state": "start", "parse_states": states}},
		"deparsers": array{object{"name": "deparser", "id": 0, "order": s.emit}},
		"actions":   array{object{"name": "act", "id": 0, "runtime_data": array{}, "primitives": s.primitives}},
		"pipelines": array{object{
			"name": "control", "id": 0, "init_table": "call",
			"action_calls": array{object{"name": "call", "id": 0, "action_id": 0, "next_node": nil}},
		}},
	}
	for key, value := range s.extra {
		root[key] = value
	}
	text, err := json.Marshal(root)
	if err != nil {
		panic(err)
	}
	return text
}

// pipe is the smallest architecture: parser, control, a break at which packets may be parked, deparser.
type pipe struct {
	instance *state.Instance
	code     *jit.Code
	batch    *jit.Batch
	cache    *packet.Cache
	output   jit.Stage
	parks    bool

	passed  uint64
	results []result
}

type result struct {
	data        []byte
	parserError uint64
	dropped     string
}

func newPipe(t testing.TB, s *source, o jit.Options, externs ...jit.Extern) *pipe {
	t.Helper()
	p, err := tryPipe(t, s, o, externs...)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func tryPipe(t testing.TB, s *source, o jit.Options, externs ...jit.Extern) (*pipe, error) {
	prog, err := program.Load(s.json())
	if err != nil {
		return nil, err
	}
	inst, err := state.New(prog, state.Config{Workers: s.workers})
	if err != nil {
		return nil, err
	}
	if o.Pool, err = packet.NewPool(packet.Config{Small: 256, Large: 128}); err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = o.Pool.Close() })
	p := &pipe{instance: inst, cache: o.Pool.NewCache()}
	p.code, err = jit.Compile(inst, o, func(b *jit.Builder) error {
		p.define(b, externs)
		return nil
	})
	if err == nil {
		t.Cleanup(p.code.Close)
		p.batch = p.code.NewBatch(0, p.cache)
	}
	return p, err
}

func (p *pipe) define(b *jit.Builder, externs []jit.Extern) {
	b.AddExterns(externs...)
	b.OnFailure(func(reason string) {
		b.Exit(jit.NoStage, func(batch *jit.Batch, lanes jit.Lanes, _ []*jit.Column) {
			for _, i := range lanes.List {
				p.results[i].dropped = reason
				p.cache.Free(batch.Packet(i).Frame)
			}
		})
	})
	p.output = b.NewStage("output")
	b.Define(b.Entry(), func() {
		b.Parse("parser")
		b.Apply("control")
		b.Exit(p.output, func(_ *jit.Batch, lanes jit.Lanes, _ []*jit.Column) { p.passed |= lanes.Mask })
	})
	b.Define(p.output, func() {
		b.Deparse("deparser")
		b.Exit(jit.NoStage, func(batch *jit.Batch, lanes jit.Lanes, args []*jit.Column) {
			for _, i := range lanes.List {
				p.results[i] = result{data: slices.Clone(batch.Packet(i).Bytes()), parserError: args[0][i]}
				p.cache.Free(batch.Packet(i).Frame)
			}
		}, b.ParserError())
	})
}

// run takes up to 64 packets through as one batch.
func (p *pipe) run(frames ...[]byte) []result {
	var pkts []packet.Packet
	for _, data := range frames {
		pkt, _ := p.cache.From(data)
		pkts = append(pkts, pkt)
	}
	p.passed, p.results = 0, make([]result, len(frames))
	all := p.batch.Load(pkts)
	p.batch.Run(0, all)
	if p.parks && p.passed == all {
		lanes := jit.Lanes{Mask: all}
		for i := range pkts {
			lanes.List = append(lanes.List, uint8(i))
		}
		p.batch.Save(p.output, lanes)
		p.batch = p.code.NewBatch(0, p.cache)
		p.batch.Restore(p.output, pkts)
	}
	p.batch.Run(p.output, p.passed)
	return p.results
}

// eachSetting runs test on each back end with all passes and with none, and on the default one with
// each pass left out.
func eachSetting(test func(o jit.Options)) {
	for _, backend := range []jit.Backend{"", jit.Closures} {
		test(jit.Options{Backend: backend})
		test(jit.Options{Backend: backend, Skip: jit.Passes()})
	}
	for _, name := range jit.Passes() {
		test(jit.Options{Skip: []string{name}})
	}
}
