package v1model_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
)

// The corpus shows what bmv2 can record. These tests are for the rest: time, chance and the flags.

func std(name string) string {
	return fmt.Sprintf(`{"type":"field","value":["standard_metadata",%q]}`, name)
}
func word(i int) string   { return fmt.Sprintf(`{"type":"field","value":["h","w%d"]}`, i) }
func number(k int) string { return fmt.Sprintf(`{"type":"hexstr","value":"%#x"}`, k) }

func call(op string, args ...string) string {
	return fmt.Sprintf(`{"op":%q,"parameters":[%s]}`, op, strings.Join(args, ","))
}

// program is the wire example with a header of three words, and one action in each control.
func program(t *testing.T, ingress, egress []string) []byte {
	t.Helper()
	var root map[string]json.RawMessage
	check(t, json.Unmarshal(must(examples.Programs.ReadFile("wire/wire.json")), &root))
	extend := func(key, item string) { root[key] = fmt.Appendf(nil, "[%s,%s", item, root[key][1:]) }
	extend("header_types", `{"name":"h_t","id":99,"fields":[["w0",64],["w1",64],["w2",64]]}`)
	extend("headers", `{"name":"h","id":99,"header_type":"h_t","metadata":false}`)
	control := `{"name":%[1]q,"id":%[2]d,"init_table":%[1]q,"action_calls":[{"name":%[1]q,"id":%[2]d,"action_id":%[2]d}]}`
	action := `{"name":"a%[1]d","id":%[1]d,"runtime_data":[],"primitives":[%[2]s]}`
	for key, text := range map[string]string{
		"parsers": `{"name":"parser","id":0,"init_state":"s","parse_states":[
			{"name":"s","id":0,"parser_ops":[{"op":"extract","parameters":[{"type":"regular","value":"h"}]}]}]}`,
		"deparsers":    `{"name":"deparser","id":0,"order":["h"]}`,
		"meter_arrays": `{"name":"m","id":0,"type":"packets","rate_count":2,"size":2}`,
		"field_lists":  `{"name":"none","id":1,"elements":[]}`,
		"actions":      fmt.Sprintf(action, 0, strings.Join(ingress, ",")) + "," + fmt.Sprintf(action, 1, strings.Join(egress, ",")),
		"pipelines":    fmt.Sprintf(control, "ingress", 0) + "," + fmt.Sprintf(control, "egress", 1),
	} {
		root[key] = json.RawMessage("[" + text + "]")
	}
	return must(json.Marshal(root))
}

type rig struct {
	*engine.Switch
	t   *testing.T
	now time.Duration
}

func newRig(t *testing.T, c v1model.Config, seed uint64, ingress, egress []string, commands ...string) *rig {
	t.Helper()
	r := &rig{t: t}
	r.Switch = must(engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(c)}, Mode: engine.Synchronous, Seed: seed,
		Clock: func() int64 { return int64(r.now) },
	}))
	api := ctl.New(r.Switch, ctl.Config{})
	t.Cleanup(func() {
		api.Close()
		check(t, r.Close())
	})
	check(t, r.Load(program(t, ingress, egress)))
	for _, line := range commands {
		_, err := api.Run(line)
		check(t, err)
	}
	return r
}

// send injects n packets that start with a word, and returns word i of each that comes out.
func (r *rig) send(n int, first uint64, i int) (words []uint64) {
	frame := engine.Frame{Port: 1, Data: append(binary.BigEndian.AppendUint64(nil, first), make([]byte, 16)...)}
	for _, out := range must(r.Inject(slices.Repeat([]engine.Frame{frame}, n)...)) {
		words = append(words, binary.BigEndian.Uint64(out.Data[8*i:]))
	}
	return words
}

func (r *rig) expect(what string, got []uint64, want ...uint64) {
	r.t.Helper()
	if !slices.Equal(got, want) {
		r.t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestTimestampsAreMicrosecondsSinceTheStart(t *testing.T) {
	r := newRig(t, v1model.Config{}, 0, []string{call("assign", word(0), std("ingress_global_timestamp"))},
		[]string{call("assign", word(1), std("egress_global_timestamp")), call("assign", word(2), std("enq_timestamp"))})
	r.now = 5*time.Hour + 1500*time.Nanosecond
	const want = 5*3600_000_000 + 1
	r.expect("ingress", r.send(1, 0, 0), want)
	r.expect("egress", r.send(1, 0, 1), want)
	r.expect("enqueued, in 32 bits", r.send(1, 0, 2), want%(1<<32))
}

func TestMeterColoursFollowTheClock(t *testing.T) {
	const green, yellow, red = 0, 1, 2
	r := newRig(t, v1model.Config{}, 0, []string{
		call("assign", word(1), number(9)),
		call("execute_meter", `{"type":"meter_array","value":"m"}`, word(0), word(1)),
	}, nil, "meter_set_rates m 0 0.001:2 0.002:4")
	r.expect("a burst", r.send(6, 0, 1), green, green, yellow, yellow, red, red)
	r.now = time.Millisecond
	r.expect("a millisecond later", r.send(3, 0, 1), green, yellow, red)
	r.expect("with no rates", r.send(2, 1, 1), green, green)
	r.expect("out of range", r.send(1, 2, 1), 9)
}

func TestRandomFollowsTheSeed(t *testing.T) {
	draw := func(seed uint64) []uint64 {
		return newRig(t, v1model.Config{}, seed, []string{call("modify_field_rng_uniform", word(0), number(10), number(13))}, nil).send(64, 0, 0)
	}
	first := draw(7)
	if !slices.Equal(first, draw(7)) || slices.Equal(first, draw(8)) {
		t.Error("the numbers do not depend on the seed alone")
	}
	if slices.Min(first) != 10 || slices.Max(first) != 13 {
		t.Errorf("drew %v, want numbers from 10 to 13", first)
	}
}

func TestWhichPortsDrop(t *testing.T) {
	for name, c := range map[string]struct {
		config v1model.Config
		pass   []uint64
	}{
		"today's":   {v1model.Config{}, []uint64{0, 5}},
		"the older": {v1model.Config{DropPortZero: true}, []uint64{5}},
		"port 5":    {v1model.Config{DropPort: new(uint32(5))}, []uint64{0, 511}},
		"port 0":    {v1model.Config{DropPort: new(uint32(0))}, []uint64{5, 511}},
	} {
		r := newRig(t, c.config, 0, []string{call("assign", std("egress_spec"), word(0))}, nil)
		r.expect(name, slices.Concat(r.send(1, 0, 0), r.send(1, 5, 0), r.send(1, 511, 0)), c.pass...)
	}
}

func TestEndlessPacketIsDroppedAndOthersPass(t *testing.T) {
	for _, c := range []struct {
		op       string
		args     []string
		inEgress bool
	}{
		{"resubmit", []string{number(1)}, false},
		{"recirculate", []string{number(1)}, true},
		{"clone_egress_pkt_to_egress", []string{number(1), number(1)}, true},
	} {
		controls := [2][]string{{call("_jump_if_zero", word(0), number(9)), call(c.op, c.args...), call("drop")}}
		if c.op == "recirculate" {
			controls[0] = controls[0][:2]
		}
		if c.inEgress {
			controls[0], controls[1] = nil, controls[0]
		}
		r := newRig(t, v1model.Config{}, 0, controls[0], controls[1], "mirroring_add 1 2")
		r.expect(c.op, slices.Concat(r.send(1, 1, 0), r.send(1, 0, 0)), 0)
		if got := r.Totals().Drops["loop_limit"]; got != 1 {
			t.Errorf("%s: %d drops at the limit, want 1", c.op, got)
		}
	}
}

func TestProgramWithoutItsMetadataIsRefused(t *testing.T) {
	r := newRig(t, v1model.Config{}, 0, nil, nil)
	err := r.Load([]byte(strings.ReplaceAll(string(program(t, nil, nil)), "instance_type", "other")))
	if err == nil || !strings.Contains(err.Error(), "standard_metadata.instance_type") {
		t.Errorf("got %v, want an error that names the field", err)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
