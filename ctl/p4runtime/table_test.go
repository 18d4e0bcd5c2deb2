package p4runtime_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
)

var (
	route   = entry("routes", lpm(1, "0a000200", 24), does("via", "02"))
	nextHop = entry("next_hops", exact(1, "02"), does("forward", "02", "0200000002fe", "020000000002"))
)

func TestEntriesForwardPackets(t *testing.T) {
	r := newRig(t, "router")
	r.insert(route, nextHop)
	r.expect("table_entry {}", route, nextHop)
	r.sendFrame(1, ipv4)
	if got := fmt.Sprintf("%x", r.receiveFrame(2)[:12]); got != "0200000000020200000002fe" {
		t.Errorf("the addresses are %s", got)
	}
	r.modify(entry("next_hops", exact(1, "02"), does("forward", "03", "01", "02")))
	r.sendFrame(1, ipv4)
	r.receiveFrame(3)

	r.remove(entry("routes", lpm(1, "0a000200", 24), "action { action { action_id: 99 } }"))
	r.expect(entry("routes"))
	r.modify(entry("routes", isDefault, does("via", "02"), "metadata: <01>"))
	r.expect(entry("routes", isDefault), entry("routes", isDefault, does("via", "02"), "metadata: <01>"))
	r.sendFrame(1, ipv4)
	r.receiveFrame(3)
	r.modify(entry("routes", isDefault))
	r.expect(entry("routes", isDefault), entry("routes", isDefault, does("drop")))
}

func TestByteStringsComeBackCanonical(t *testing.T) {
	r := newRig(t, "router")
	r.insert(entry("next_hops", exact(1, "00000000"), does("forward", "000001ff", "000000000001", "00")))
	r.expect(entry("next_hops", exact(1, "00")), entry("next_hops", exact(1, "00"), does("forward", "01ff", "01", "00")))
}

func TestReadsFilter(t *testing.T) {
	r := newRig(t, "acl")
	udp := ternary(3, "11", "ff")
	a := entry("rules", udp, between(5, "35", "35"), priority(5), does("permit"), "controller_metadata: 300")
	b := entry("rules", udp, between(5, "35", "35"), priority(6), does("deny"), "metadata: <beef>")
	c := entry("rules", priority(5), does("deny"))
	r.insert(a, b, c)
	for filter, want := range map[string][]string{
		"":                             {a, b, c},
		priority(5):                    {a, c},
		does("deny"):                   {b, c},
		"controller_metadata:300":      {a},
		"metadata: <beef>":             {b},
		between(5, "0035", "35") + udp: {a, b},
		udp + between(5, "35", "35") + priority(6): {b},
		udp + priority(6):                          nil,
	} {
		r.expect(entry("rules", filter), want...)
	}
	// A modification without an action keeps the action, and replaces the rest.
	r.modify(entry("rules", udp, between(5, "35", "35"), priority(6)))
	r.expect(entry("rules", priority(6)), strings.Replace(b, "metadata: <beef>", "", 1))
}

// probe sends the tables probe a packet with those fields, and returns what table n noted.
func (r *rig) probe(a, b, f, n int) byte {
	r.sendFrame(2, fmt.Sprintf("%04x%046x%02x%018x", a<<13|b, 0, f, 0))
	return r.receiveFrame(1)[n]
}

func TestEachMatchKindSelectsTheRightPackets(t *testing.T) {
	r := newRig(t, "tables")
	entries := []string{
		entry("lpm_ragged", lpm(1, "1fff", 13), does("note2", "01")),
		entry("lpm_ragged", lpm(1, "1000", 1), does("note2", "02")),
		entry("lpm_ragged", does("note2", "03")),
		entry("ranges", between(1, "10", "1fff"), priority(1), does("note5", "01")),
		entry("ranges", between(1, "20", "2f"), ternary(2, "80", "c0"), priority(1<<31-1), does("note5", "02")),
		entry("optionals", optional(2, "00"), priority(2), does("note6", "01")),
		entry("optionals", optional(1, "07"), priority(1), does("note6", "02")),
	}
	r.insert(entries...)
	r.expect(entry("lpm_ragged"), entries[:3]...)
	r.expect(entry("ranges"), entries[3:5]...)
	r.expect(entry("optionals"), entries[5:]...)
	for _, c := range []struct {
		name           string
		a, b, f, table int
		want           byte
	}{
		{"a whole ragged prefix", 0, 0x1fff, 0, 2, 1},
		{"its last bit counts", 0, 0x1ffe, 0, 2, 2},
		{"a prefix that is left out", 0, 0x0fff, 0, 2, 3},
		{"the higher priority wins", 0, 0x2f, 0xbf, 5, 2},
		{"outside the mask", 0, 0x2f, 0xc0, 5, 1},
		{"below the range", 0, 0x0f, 0x80, 5, 0},
		{"both optionals", 7, 0, 0, 6, 1},
		{"one optional", 7, 0, 1, 6, 2},
		{"neither", 6, 0, 1, 6, 0},
	} {
		if got := r.probe(c.a, c.b, c.f, c.table); got != c.want {
			t.Errorf("%s: got %d, want %d", c.name, got, c.want)
		}
	}
}

func TestConstantEntriesAreNumberedFromTheLast(t *testing.T) {
	r := newRig(t, "tables")
	const constant = "is_const: true"
	r.expect(entry("fixed"),
		entry("fixed", ternary(1, "01", "ff"), between(2, "00", "02"), priority(4), does("note8", "01"), constant),
		entry("fixed", ternary(1, "00", "fc"), priority(3), does("note8", "02"), constant),
		entry("fixed", ternary(1, "03", "ff"), between(2, "03", "03"), priority(2), does("note8", "03"), constant),
		entry("fixed", between(2, "06", "07"), priority(1), does("note8", "04"), constant))
	r.expect(entry("fixed", isDefault), entry("fixed", isDefault, does("note8", "09"), constant))
	r.modify(entry("fixed", ternary(1, "00", "fc"), priority(3)))
	r.expect(entry("by_member", isDefault), entry("by_member", isDefault, does("NoAction")))
}

func TestFrontsSeeEachOthersEntries(t *testing.T) {
	r := newRig(t, "tables")
	r.command("table_add lpm_ragged note2 0x1234/11 => 5") // 3 bits of padding and 8 of the field
	r.command("table_add lpm_ragged note2 0/2 => 6")
	r.command("table_add ranges note5 0->0x1fff 0xff&&&0x0f 1->2 => 7 10")
	r.command("table_set_default lpm_ragged note2 8")
	written := []string{
		entry("lpm_ragged", lpm(1, "1220", 8), does("note2", "05")),
		entry("lpm_ragged", does("note2", "06")),
		entry("ranges", ternary(2, "0f", "0f"), between(3, "01", "02"), priority(1<<31-1-10), does("note5", "07")),
	}
	r.expect(entry("lpm_ragged"), written[:2]...)
	r.expect(entry("ranges"), written[2])
	r.expect(entry("lpm_ragged", isDefault), entry("lpm_ragged", isDefault, does("note2", "08")))
	r.remove(written...)
	if got := r.command("table_num_entries lpm_ragged") + r.command("table_num_entries ranges"); got != "0\n0\n" {
		t.Errorf("entries left: %q", got)
	}
	r.insert(written[0])
	if dump := r.command("table_dump lpm_ragged"); !strings.Contains(dump, "1220/11") {
		t.Errorf("the dump is\n%s", dump)
	}
}

func TestBadEntriesAreRefused(t *testing.T) {
	r := newRig(t, "tables")
	key, note := exact(1, "01")+exact(2, "02"), does("note0", "01")
	r.insert(entry("exact_narrow", key, note))
	fresh := exact(1, "02") + exact(2, "02")
	narrow := func(parts ...string) string { return "INSERT " + entry("exact_narrow", parts...) }
	ragged := func(m string) string { return "INSERT " + entry("lpm_ragged", m, does("note2", "01")) }
	ranged := func(m string) string { return "INSERT " + entry("ranges", m, priority(1), does("note5", "01")) }
	constant := between(2, "06", "07") + priority(1)
	const invalid, denied = codes.InvalidArgument, codes.PermissionDenied
	r.refuses([]refusal{
		{"no type", "UNSPECIFIED " + entry("exact_narrow", fresh, note), invalid},
		{"no entity", "INSERT ", invalid},
		{"an extern", "INSERT extern_entry { extern_type_id: 129 }", codes.Unimplemented},
		{"table 0", "INSERT table_entry {}", invalid},
		{"an unknown table", "INSERT table_entry { table_id: 999 }", invalid},
		{"a duplicate", narrow(exact(1, "0001"), exact(2, "02"), note), codes.AlreadyExists},
		{"modifying nothing", "MODIFY " + entry("exact_narrow", fresh, note), codes.NotFound},
		{"deleting nothing", "DELETE " + entry("exact_narrow", fresh), codes.NotFound},
		{"modifying to a bad action", "MODIFY " + entry("exact_narrow", key, does("note0"), "counter_data { byte_count: 1 }"), invalid},
		{"a keyless table", "INSERT " + entry("keyless", does("NoAction")), invalid},
		{"is_const", narrow(fresh, note, "is_const: true"), invalid},

		{"a missing exact field", narrow(exact(1, "02"), note), invalid},
		{"a field twice", narrow(fresh, exact(1, "02"), note), invalid},
		{"an unknown field", narrow(fresh, exact(3, "02"), note), invalid},
		{"another match kind", narrow(exact(1, "02"), lpm(2, "02", 13), note), invalid},
		{"no match kind", narrow(exact(1, "02"), match(2, ""), note), invalid},
		{"a wide value", narrow(exact(1, "08"), exact(2, "02"), note), invalid},
		{"an empty value", narrow(exact(1, ""), exact(2, "02"), note), invalid},
		{"a needless priority", narrow(fresh, note, priority(1)), invalid},
		{"no priority", "INSERT " + entry("ranges", does("note5", "01")), invalid},
		{"a negative priority", "INSERT " + entry("ranges", does("note5", "01"), priority(-1)), invalid},
		{"a prefix of 0", ragged(lpm(1, "00", 0)), invalid},
		{"a long prefix", ragged(lpm(1, "00", 14)), invalid},
		{"bits beyond the prefix", ragged(lpm(1, "0800", 1)), invalid},
		{"a mask of 0", ranged(ternary(2, "00", "00")), invalid},
		{"bits outside the mask", ranged(ternary(2, "03", "01")), invalid},
		{"a backward range", ranged(between(1, "02", "01")), invalid},
		{"the whole range", ranged(between(1, "00", "1fff")), invalid},

		{"no action", narrow(fresh), invalid},
		{"another table's action", narrow(fresh, does("note2", "01")), invalid},
		{"a missing parameter", narrow(fresh, does("note0")), invalid},
		{"an extra parameter", narrow(fresh, does("note0", "01", "02")), invalid},
		{"a wide parameter", narrow(fresh, does("note0", "0100")), invalid},
		{"a member in a simple table", narrow(fresh, toMember(1)), invalid},
		{"a default-only action", narrow(fresh, does("NoAction")), denied},

		{"a timeout", narrow(fresh, note, "idle_timeout_ns: 1"), invalid},
		{"a time since the last hit", narrow(fresh, note, "time_since_last_hit {}"), invalid},
		{"a meter", narrow(fresh, note, "meter_config {}"), invalid},
		{"a counter", "INSERT " + entry("lpm_ragged", does("note2", "01"), "counter_data {}"), invalid},

		{"inserting the default", narrow(isDefault, does("NoAction")), invalid},
		{"deleting the default", "DELETE " + entry("exact_narrow", isDefault), invalid},
		{"a default with a key", "MODIFY " + entry("exact_narrow", isDefault, key, does("NoAction")), invalid},
		{"a table-only default", "MODIFY " + entry("exact_narrow", isDefault, note), denied},
		{"the default's counter", "MODIFY " + entry("exact_narrow", isDefault, "counter_data {}"), codes.Unimplemented},
		{"a constant default", "MODIFY " + entry("fixed", isDefault, does("note8", "09")), denied},
		{"an indirect default", "MODIFY " + entry("by_member", isDefault, toMember(1)), denied},
		{"inserting a constant", "INSERT " + entry("fixed", priority(9), does("note8", "09")), denied},
		{"modifying a constant", "MODIFY " + entry("fixed", constant, does("note8", "04")), denied},
		{"deleting a constant", "DELETE " + entry("fixed", constant), denied},

		{"reading no entity", "READ ", invalid},
		{"reading an unknown table", "READ table_entry { table_id: 999 }", invalid},
		{"filtering all tables", "READ table_entry { priority: 1 }", invalid},
		{"reading half a key", "READ " + entry("exact_narrow", exact(1, "01")), invalid},
		{"reading an idle time", "READ " + entry("exact_narrow", "time_since_last_hit {}"), invalid},
	})
}

func TestABadElementDoesNotStopItsBatch(t *testing.T) {
	r := newRig(t, "router")
	want := []codes.Code{codes.OK, codes.AlreadyExists, codes.NotFound, codes.OK}
	if got := r.codesOf(r.write("INSERT "+route, "INSERT "+route, "DELETE "+nextHop, "INSERT "+nextHop), 4); !slices.Equal(got, want) {
		t.Errorf("writing: got %v, want %v", got, want)
	}
	found, err := r.read(entry("routes"), "counter_entry { counter_id: 1 }", entry("next_hops"))
	want = []codes.Code{codes.OK, codes.InvalidArgument, codes.OK}
	if got := r.codesOf(err, 3); !slices.Equal(got, want) || len(found) != 2 {
		t.Errorf("reading: got %v and %d entities, want %v and 2", got, len(found), want)
	}
}

func TestAFullTableIsExhausted(t *testing.T) {
	r := newRig(t, "tables")
	var updates []string
	for b := range 1025 {
		updates = append(updates, "INSERT "+entry("exact_narrow", exact(1, "00"), exact(2, fmt.Sprintf("%04x", b)), does("note0", "01")))
	}
	got := r.codesOf(r.write(updates...), len(updates))
	if slices.Max(got[:1024]) != codes.OK || got[1024] != codes.ResourceExhausted {
		t.Errorf("the last codes are %v", got[1020:])
	}
}
