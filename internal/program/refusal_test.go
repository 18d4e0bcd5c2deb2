package program_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/program"
)

func wantRefusal(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
		t.Errorf("got %v, want one line with %q", err, want)
	}
}

func TestABrokenProgramIsRefusedWithThePlaceAndTheCause(t *testing.T) {
	const call = "actions[0].primitives[0].parameters"
	for _, c := range []struct{ name, from, to, want string }{
		{"unknown field", `["tag[0]", "kind"]`, `["tag[0]", "sort"]`,
			call + `[0].value[1].value[1] (old.p4:12): header "tag[0]" has no field "sort"`},
		{"unknown register", `["cells", {`, `["cel\nls", {`, `no register array is named "cel\nls"`},
		{"parameter out of range", `"runtime_data", "value": 0`, `"runtime_data", "value": 1`, call + "[1].value (old.p4:12): index 1 is out of range"},
		{"lookahead in an action", `"runtime_data", "value": 0`, `"lookahead", "value": [0, 8]`, "only a parser"},
		{"unknown header type", `"header_type": "meta_t"`, `"header_type": "m"`, `headers[3].header_type: no header type is named "m"`},
		{"duplicate name", `"name": "tag[1]"`, `"name": "tag[0]"`, `headers[1]: another header is already named "tag[0]"`},
		{"duplicate id", `"nothing", "id": 1`, `"nothing", "id": 0`, "actions[1].id: another action already has the id 0"},
		{"wrong kind of value", `"fields": [["user.colour", 2], ["port", 9]]`, `"fields": 7`, "header_types[2].fields: expected an array, found 7"},
		{"missing key", `, "bitwidth": 9}],`, `}],`, "register_arrays[0].bitwidth: a whole number is missing"},
		{"ragged header", `["kind", 4]`, `["kind", 5]`, "must fill whole bytes"},
		{"negative width", `["kind", 4]`, `["kind", -4]`, "cannot be negative"},
		{"wide field", `["kind", 4]`, `["kind", 1000000004]`, "past the limit of 65536"},
		{"huge array", `"size": 4,`, `"size": 4000000000,`, "past the limit of 2048 MiB"},
		{"huge meter instance", `"0x00000010"`, `"0xffffffff"`, "past the limit of 2048 MiB"},
		{"absurd number", `"size": 4,`, `"size": 1e30,`, "past the limit"},
		{"two varbits", `["length", 8]`, `["length", "*"]`, "two varbit fields"},
		{"length from the varbit", `"local", "value": 0`, `"local", "value": 1`, "fields before the varbit"},
		{"varbit without a length", `"length_exp"`, `"other"`, "needs extract_VL"},
		{"mixed stack", `[0, 1]}]`, `[0, 2]}]`, "header_ids[1]: header \"options\" is not of the stack's type"},
		{"empty stack", `[0, 1]}]`, `[]}]`, "at least one element"},
		{"long stack", `[0, 1]}]`, "[" + strings.Repeat("0,", program.MaxStackSize) + "1]}]", "past the limit of 4096"},
		{"unknown error", `true}, 5]`, `true}, 4]`, "no error has the code 4"},
		{"unknown parser operation", `"shift"`, `"skip"`, `"skip" is not a parser operation`},
		{"wide transition", `"0x0102"`, `"0x010203"`, "transitions[1].value: the value needs 17 bits"},
		{"bad digit", `"0x0102"`, `"0x01g2"`, "expected a hexadecimal string"},
		{"value set of another width", `"compressed_bitwidth": 8`, `"compressed_bitwidth": 9`, "the key has 8"},
		{"unknown operator", `"op": "valid"`, `"op": "**"`, `"**" is not an operator`},
		{"header as a number", `"op": "valid"`, `"op": "~"`, "expected a number, found a header"},
		{"missing operand", `"op": "valid"`, `"op": "*"`, "expression.value.left: an operand is missing"},
		{"unknown node", `"true_next": "tagged"`, `"true_next": "t"`, `true_next: no table or conditional of pipeline "ingress" is named "t"`},
		{"cycle", `"__HIT__": null`, `"__HIT__": "first"`, "cannot have a cycle"},
		{"hit without miss", `, "__MISS__": null`, ``, "must both be there"},
		{"action without a successor", `{"keep": "spread"}`, `{}`, `what follows its action "keep"`},
		{"call with parameters", `"action_id": 1`, `"action_id": 0`, "only a table can call it"},
		{"unknown action", `"action_id": 1`, `"action_id": 9`, "no action has the id 9"},
		{"too little data", `["-0x01"]`, `[]`, "has 1 parameters, but 0 values"},
		{"entry of another kind", `"exact", "key"`, `"lpm", "key"`, "matched by exact, not by lpm"},
		{"unknown match kind", `"valid", "target"`, `"fuzzy", "target"`, `"fuzzy" is not a match kind`},
		{"no profile", `"act_prof_name"`, `"other"`, "names no action_profile"},
		{"next major version", `"headers": [`, `"__meta__": {"version": [3, 0]}, "headers": [`, "version is 3.0"},
		{"bad syntax", `"headers": [`, `"headers": [,`, "line 9, column 15: not valid JSON"},
		{"deep nesting", `"headers": [`, `"headers": ` + strings.Repeat("[", 1<<20), "nests deeper than the limit"},
		{"two programs", `"spread"}]}]`, `"spread"}]}]} {`, "text follows the end"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := program.Load([]byte(strings.Replace(old(t), c.from, c.to, 1)))
			wantRefusal(t, err, c.want)
		})
	}
}

func TestTheWrongFileGetsTheRemedy(t *testing.T) {
	dir := t.TempDir()
	write := func(name, text string, size int64) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := os.Truncate(path, max(size, int64(len(text)))); err != nil {
			t.Fatal(err)
		}
		return path
	}
	const router = "../../examples/router/"
	for _, c := range []struct{ path, want string }{
		{router + "router.p4", "P4 source, not bmv2 JSON; compile the program with `p4c-bm2-ss"},
		{router + "router.p4info.txtpb", "P4Info"},
		{router + "commands.txt", "file of commands"},
		{router, "directory"},
		{router + "absent.json", "no such file"},
		{write("p4info.json", `{"pkgInfo": {}}`, 0), "P4Info"},
		{write("package.json", `{"name": "x"}`, 0), "not a bmv2 program"},
		{write("empty.json", "", 0), "empty"},
		{write("cut.json", old(t)[:500], 0), "ends too soon"},
		{write("huge.json", "{", program.MaxFileSize+1), "the limit is 128 MiB"},
	} {
		_, err := program.LoadFile(c.path)
		wantRefusal(t, err, c.want)
		wantRefusal(t, err, c.path+": ")
	}
}
