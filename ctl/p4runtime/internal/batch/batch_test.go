package batch_test

import (
	"bytes"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/batch"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

var usual = []string{
	`table_id: 33554433 match { field_id: 1 lpm { value: "\n" prefix_len: 8 } } match { field_id: 2 exact { value: "a" } }
	 action { action { action_id: 7 params { param_id: 1 value: "b" } params { param_id: 2 value: "cd" } } } idle_timeout_ns: 9`,
	`match { ternary { value: "a" mask: "b" } } match { range { low: "c" high: "d" } } match { optional { value: "e" } }
	 action { action_profile_member_id: 3 } priority: -1 controller_metadata: 4 metadata: "f"`,
	`match { lpm {} } match { ternary {} } match {} action { action_profile_group_id: 5 }`,
}

func encode(t testing.TB, m proto.Message, text string) []byte {
	t.Helper()
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		t.Fatal(err)
	}
	encoded, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func encodeEntry(t testing.TB, entry string) []byte {
	return encode(t, new(p4v1.Update), "type: MODIFY entity { table_entry { "+entry+" } }")
}

// agree holds a decoder, with whatever earlier updates left in it, against the general one.
func agree(t *testing.T, d *batch.Decoder, encoded []byte) {
	want := new(p4v1.Update)
	wantErr := proto.Unmarshal(encoded, want)
	if got, err := d.Decode(encoded); (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(got, want) {
		t.Fatalf("%x: got %v (%v), want %v (%v)", encoded, got, err, want, wantErr)
	}
}

func TestEveryChangeOfOneByteDecodesAsInGeneral(t *testing.T) {
	var d batch.Decoder
	for _, entry := range append(usual, "counter_data {} is_default_action: true") {
		encoded := encodeEntry(t, entry)
		agree(t, &d, append(bytes.Clone(encoded), encoded...))
		for at := range encoded {
			agree(t, &d, encoded[:at])
			for b := range 256 {
				changed := bytes.Clone(encoded)
				changed[at] = byte(b)
				agree(t, &d, changed)
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for i, entry := range usual {
		f.Add(encodeEntry(f, entry), encodeEntry(f, usual[(i+1)%len(usual)]))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		var d batch.Decoder
		agree(t, &d, first)
		agree(t, &d, second)
	})
}

func TestUsualEntriesAllocateNothing(t *testing.T) {
	var d batch.Decoder
	for _, entry := range usual {
		encoded := encodeEntry(t, entry)
		if n := testing.AllocsPerRun(10, func() { _, _ = d.Decode(encoded) }); n != 0 {
			t.Errorf("%v allocations for %s", n, entry)
		}
	}
}

func TestSplitKeepsTheRestOfTheRequest(t *testing.T) {
	const rest = `device_id: 1 election_id { low: 2 } atomicity: DATAPLANE_ATOMIC role: "r"`
	encoded, want := encode(t, new(p4v1.WriteRequest), rest+" updates { type: DELETE } updates {}"), new(p4v1.WriteRequest)
	encode(t, want, rest)
	got, updates, err := batch.Split(encoded)
	if err != nil || !proto.Equal(got, want) || len(updates) != 2 || !bytes.Equal(updates[0], []byte{8, 3}) {
		t.Errorf("got %v with the updates %x (%v)", got, updates, err)
	}
	if _, _, err := batch.Split(encoded[:len(encoded)-1]); err == nil {
		t.Error("a request that was cut short was accepted")
	}
}

// BenchmarkDecode gives this package's reason to exist: a route, decoded here and by the library.
func BenchmarkDecode(b *testing.B) {
	route := encodeEntry(b, `table_id: 33554433 match { field_id: 1 lpm { value: "\n\1\2\0" prefix_len: 24 } }
		action { action { action_id: 16777217 params { param_id: 1 value: "\2" } } }`)
	var d batch.Decoder
	for name, decode := range map[string]func() error{
		"batch":   func() error { _, err := d.Decode(route); return err },
		"library": func() error { return proto.Unmarshal(route, new(p4v1.Update)) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := decode(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
