package p4runtime_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
)

func TestDirectCountersCountAndCanBeSet(t *testing.T) {
	r := newRig(t, "acl")
	key := entry("rules", ternary(3, "11", "ff"), priority(1))
	rule := func(more string) string {
		return entry("rules", ternary(3, "11", "ff"), priority(1), does("permit"), more)
	}
	counter := func(data string) string { return "direct_counter_entry { " + key + " " + data + " }" }
	r.insert(rule("counter_data { byte_count: 100 packet_count: 1 }"))
	r.sendFrame(1, ipv4)
	r.receiveFrame(2)
	r.modify(rule(""), counter(""))
	r.expect(entry("rules"), rule(""))
	r.expect(entry("rules", "counter_data {}"), rule("counter_data { byte_count: 142 packet_count: 2 }"))
	r.modify(counter("data { packet_count: 9 }"))
	for _, filter := range []string{counter(""), "direct_counter_entry { " + entry("rules") + " }", "direct_counter_entry {}"} {
		r.expect(filter, counter("data { packet_count: 9 }"))
	}
	absent := "direct_counter_entry { " + entry("rules", ternary(3, "06", "ff"), priority(1)) + " }"
	r.refuses([]refusal{
		{"inserting", "INSERT " + counter(""), codes.InvalidArgument},
		{"no entry", "MODIFY " + absent, codes.NotFound},
		{"reading no entry", "READ " + absent, codes.NotFound},
		{"no table", "MODIFY direct_counter_entry {}", codes.InvalidArgument},
		{"no meter", "READ direct_meter_entry { " + entry("rules") + " }", codes.InvalidArgument},
	})
}

func TestDirectMetersPolice(t *testing.T) {
	r := newRig(t, "qos")
	const rates = "{ cir: 1000 cburst: 50 pir: 1000 pburst: 50 }"
	class := func(more string) string { return entry("classes", exact(1, "00"), does("set_priority", "00"), more) }
	meter := func(more string) string {
		return "direct_meter_entry { " + entry("classes", exact(1, "00")) + " " + more + " }"
	}
	// passed returns how many of three packets get through. A frame that is not IPv4 marks the end.
	passed := func() (n int) {
		for _, frame := range []string{ipv4, ipv4, ipv4, "020000000002 020000000001 9000"} {
			r.sendFrame(1, frame)
		}
		for len(r.receiveFrame(2)) > 14 {
			n++
		}
		return n
	}
	r.insert(class("meter_config " + rates))
	r.expect(entry("classes", "meter_config {}"), class("meter_config "+rates))
	r.expect("direct_meter_entry {}", meter("config "+rates))
	got := []int{passed(), passed()}
	r.clock.Add(int64(34 * time.Millisecond)) // 8 bytes were left, and a packet has 42
	got = append(got, passed())
	r.modify(class("")) // which resets the meter
	r.expect(meter(""), meter(""))
	got = append(got, passed())
	r.modify(meter("config " + rates))
	if got, want := append(got, passed()), []int{1, 0, 1, 3, 1}; !slices.Equal(got, want) {
		t.Errorf("%v packets passed, want %v", got, want)
	}
	r.refuses([]refusal{
		{"deleting", "DELETE " + meter(""), codes.InvalidArgument},
		{"a bad meter in a new entry", "INSERT " + entry("classes", exact(1, "01"), does("NoAction"), "meter_config { cir: 1 }"), codes.InvalidArgument},
		{"colour counters", "MODIFY " + meter("counter_data {}"), codes.Unimplemented},
		{"colour counters of an entry", "READ " + entry("classes", "meter_counter_data {}"), codes.Unimplemented},
	})
}

func TestArraysAreWrittenByCellOrWhole(t *testing.T) {
	r := newRig(t, "state")
	for _, c := range []struct{ kind, name, zero, all, one, command, reply string }{
		{"counter", "seen", "data {}", "data { byte_count: 5 }", "data { byte_count: 64 packet_count: 1 }", "counter_read seen 3", "(64 bytes, 1 packets)"},
		{"meter", "unset", "", "config { cir: 1 cburst: 2 pir: 3 pburst: 4 }", "config { cir: 500000 cburst: 7 pir: 12500000001 pburst: 8 }", "meter_get_rates unset 3", "0.5"},
		{"register", "wides", "data { bitstring: <00> }", "data { bitstring: <01> }", "data { bitstring: <010000000000000000> }", "register_read wides 3", "18446744073709551616"},
	} {
		whole := c.kind + "_entry { " + c.kind + "_id: $" + c.name + " "
		r.expect(cell(c.kind, c.name, 11, ""), cell(c.kind, c.name, 11, c.zero))
		r.modify(whole+c.all+" }", cell(c.kind, c.name, 3, c.one))
		var want []string
		for i := range 12 {
			want = append(want, cell(c.kind, c.name, i, c.all))
		}
		want[3] = cell(c.kind, c.name, 3, c.one)
		r.expect(whole+"}", want...)
		if reply := r.command(c.command); !strings.Contains(reply, c.reply) {
			t.Errorf("%s: %s", c.command, reply)
		}
		r.refuses([]refusal{
			{"inserting a " + c.kind, "INSERT " + cell(c.kind, c.name, 0, c.one), codes.InvalidArgument},
			{"a negative " + c.kind, "MODIFY " + cell(c.kind, c.name, -1, c.one), codes.InvalidArgument},
			{"a " + c.kind + " past the end", "MODIFY " + cell(c.kind, c.name, 12, c.one), codes.OutOfRange},
			{"reading it", "READ " + cell(c.kind, c.name, 12, ""), codes.OutOfRange},
			{"no " + c.kind, "MODIFY " + c.kind + "_entry {}", codes.InvalidArgument},
		})
	}
	r.refuses([]refusal{
		{"a negative rate", "MODIFY " + cell("meter", "unset", 0, "config { cir: -1 }"), codes.InvalidArgument},
		{"a peak below the committed rate", "MODIFY " + cell("meter", "unset", 0, "config { cir: 2 pir: 1 }"), codes.InvalidArgument},
		{"an excess burst", "MODIFY " + cell("meter", "unset", 0, "config { eburst: 1 }"), codes.InvalidArgument},
		{"colour counters", "READ meter_entry { counter_data {} }", codes.Unimplemented},
	})
	r.modify(cell("meter", "unset", 3, ""))
	r.expect(cell("meter", "unset", 3, ""), cell("meter", "unset", 3, ""))
}

func TestRegistersKeepTheirTypes(t *testing.T) {
	r := newRig(t, "state")
	const word = `struct { members { error: "NoError" } members { enum_value: <02> } members { header { is_valid: true bitstrings: [<05>, <01>] } } }`
	for _, c := range []struct{ register, written, read, stored string }{
		{"flags", "bool: true", "bool: true", "= 1\n"},
		{"signeds", "bitstring: <ffff9d>", "bitstring: <9d>", "= 65437\n"},
		{"signeds", "bitstring: <0080>", "bitstring: <0080>", "= 128\n"},
		{"signeds", "bitstring: <8000>", "bitstring: <8000>", "= 32768\n"},
		{"words", word, word, "= 44040193\n"}, // 0x02a00001
	} {
		r.modify(cell("register", c.register, 1, "data { "+c.written+" }"))
		r.expect(cell("register", c.register, 1, ""), cell("register", c.register, 1, "data { "+c.read+" }"))
		if reply := r.command("register_read " + c.register + " 1"); !strings.HasSuffix(reply, c.stored) {
			t.Errorf("%s is stored as %s", c.written, reply)
		}
	}
	write := func(register, data string) string { return "MODIFY " + cell("register", register, 1, data) }
	r.refuses([]refusal{
		{"no data", write("wides", ""), codes.InvalidArgument},
		{"another type", write("wides", "data { bool: true }"), codes.InvalidArgument},
		{"too few members", write("words", "data { struct {} }"), codes.InvalidArgument},
		{"too wide", write("wides", "data { bitstring: <01"+strings.Repeat("00", 16)+"> }"), codes.OutOfRange},
		{"too wide with its sign", write("signeds", "data { bitstring: <008000> }"), codes.OutOfRange},
		{"empty", write("signeds", "data { bitstring: <> }"), codes.OutOfRange},
		{"a varbit", write("shared_", "data { varbit {} }"), codes.Unimplemented},
	})
}

func TestValueSetsAreReplacedWhole(t *testing.T) {
	r := newRig(t, "parsing")
	set := func(name string, members ...string) string {
		text := "value_set_entry { value_set_id: $" + name
		for _, m := range members {
			text += " members { " + m + " }"
		}
		return text + " }"
	}
	pairs := set("pair_set", exact(1, "03")+ternary(2, "01", "03"))
	r.command("pvs_add small_set 9")
	r.modify(pairs)
	r.expect("value_set_entry {}", set("small_set", exact(1, "09")), pairs)
	if reply := r.command("pvs_get pair_set"); !strings.Contains(reply, "000d") {
		t.Errorf("the set holds %s", reply)
	}
	one := exact(1, "01")
	r.refuses([]refusal{
		{"inserting", "INSERT " + pairs, codes.InvalidArgument},
		{"a member twice", "MODIFY " + set("small_set", one, exact(1, "0001")), codes.AlreadyExists},
		{"too many", "MODIFY " + set("small_set", one, exact(1, "02"), exact(1, "03"), exact(1, "04"), exact(1, "05")), codes.ResourceExhausted},
		{"too wide", "MODIFY " + set("small_set", one, exact(1, "10")), codes.InvalidArgument},
		{"a partial mask", "MODIFY " + set("pair_set", one+ternary(2, "01", "01")), codes.Unimplemented},
	})
	r.modify(set("small_set"))
	r.expect(set("small_set"), set("small_set"))
}
