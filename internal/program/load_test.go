package program_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/bmx-switch/bmx/internal/program"
)

// programs lists the JSON files of the repository that p4c wrote.
func programs(t testing.TB) []string {
	t.Helper()
	examples, _ := filepath.Glob("../../examples/*/*.json")
	probes, _ := filepath.Glob("../../testdata/*/*.json")
	if len(examples) == 0 || len(probes) == 0 {
		t.Fatal("the example programs or the probes are missing")
	}
	return append(examples, probes...)
}

// old returns a small program that uses the keys which today's p4c no longer writes.
func old(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/old.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func load(t *testing.T, text string) *program.Model {
	t.Helper()
	p, err := program.Load([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestWhatP4cWroteLoadsWithOnlyTheWarningsThatItEarns(t *testing.T) {
	for _, path := range programs(t) {
		if p, err := program.LoadFile(path); err != nil {
			t.Error(err)
		} else if wanted := filepath.Base(path) == "dropped.json"; len(p.Warnings) > 0 != wanted {
			t.Error(path, p.Warnings)
		}
	}
}

func TestOlderJSONMeansWhatItDoesInBmv2(t *testing.T) {
	p := load(t, old(t))
	start, spread, tagged := p.Parsers[0].Start, p.Tables[0], p.Tables[1]
	var order []string
	for _, n := range p.Controls[0].Nodes {
		order = append(order, program.ObjectOf(n).Name)
	}
	for _, c := range []struct {
		name string
		got  any
		want string
	}{
		{"a field can be signed and saturating", *p.HeaderTypes[0].Fields[1], "{size 1 4 12 true true}"},
		{"max_length counts the fixed fields", p.HeaderTypes[1].MaxVarbit, "40"},
		{"length_exp reads the header's fields", p.HeaderTypes[1].Length.Args[0].Op, "local"},
		{"core errors follow the highest code", p.Errors["PacketTooShort"], "6"},
		{"verify takes a plain number", start.Ops[1].Args[1].Int, "5"},
		{"shift counts bytes", start.Ops[2].Args[0].Int, "16"},
		{"a stack's field is of its last element", start.Key[0].Args[0].Args[1].Op, "last_stack_index"},
		{"the value default is the default", start.Default.Name, "options"},
		{"cases after the default still count", start.Cases[0].Value, "258"},
		{"a value set's packed mask is padded", start.Cases[1].Mask.Text(16), "30c"},
		{"a register is an operand", p.Actions[0].Primitives[0].Args[0].Register.Name, "cells"},
		{"act_prof_name makes a profile", spread.Profile.Name + " " + spread.Profile.Selector.Algorithm, "hops crc16"},
		{"a valid match reads the hidden field", tagged.Keys[0].Field, "tag[1].$valid$"},
		{"entries fix the table and its size", []any{tagged.ConstEntries, tagged.Size}, "[true 1]"},
		{"short values are padded", [][]byte{tagged.Entries[0].Key[0].Value, tagged.Entries[0].Key[1].Value}, "[[1] [0 3]]"},
		{"negative data wraps", tagged.Entries[0].Data, "[511]"},
		{"direct resources know their table", p.Counters[0].Table.Name + " " + p.Meters[0].Table.Name, "tagged tagged"},
		{"a Meter instance is an array", []any{p.Meters[1].Name, p.Meters[1].Size, p.Meters[1].Bytes}, "[policer 16 true]"},
		{"nodes are in topological order", order, "[first tagged call spread]"},
		{"dereference_stack gives a header", p.Controls[0].Start.(*program.Conditional).Condition.Args[0].HeaderType().Name, "tag_t"},
	} {
		if got := fmt.Sprint(c.got); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestFieldFindsAliasesAndNamesWithDots(t *testing.T) {
	p := load(t, old(t))
	for name, want := range map[string]string{
		"intrinsic.port":        "meta.data.port",
		"meta.data.user.colour": "meta.data.user.colour",
		"tag[0].$valid$":        "tag[0].$valid$",
		"meta.data":             "",
		"options.port":          "",
	} {
		if f, ok := p.Field(name); ok != (want != "") || ok && f.String() != want {
			t.Errorf("%s: found is %v, want %q", name, ok, want)
		}
	}
}

func TestAStateThatDoesNotExistEndsParsingWithAWarning(t *testing.T) {
	p := load(t, strings.Replace(old(t), `"next_state": "options"`, `"next_state": "gone"`, 1))
	if p.Parsers[0].Start.Default != nil || !strings.Contains(fmt.Sprint(p.Warnings), `transitions[0].next_state: no parse state is named "gone"`) {
		t.Errorf("default %v, warnings %v", p.Parsers[0].Start.Default, p.Warnings)
	}
}

func TestHowAFileWasSavedMakesNoDifference(t *testing.T) {
	clean := old(t)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	if err != nil {
		t.Fatal(err)
	}
	want := load(t, clean)
	want.JSON = nil
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + clean,
		"UTF-16":          utf16,
		"CRLF and tabs":   strings.NewReplacer("\n", "\r\n\r\n", "  ", "\t").Replace(clean),
		"comments":        "/* {\n\" */" + strings.ReplaceAll(clean, "\n", " // it's \"so\n# [\n"),
	} {
		got := load(t, text)
		got.JSON = nil
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s gives another program", name)
		}
	}
}

// chain returns a program whose pipeline is n conditionals in a row.
func chain(n int) []byte {
	var b strings.Builder
	b.WriteString(`{"pipelines": [{"name": "ingress", "init_table": "0", "conditionals": [`)
	for i := range n {
		fmt.Fprintf(&b, `{"name": "%d", "expression": {"type": "bool", "value": true}, "true_next": "%d", "false_next": "%[2]d"},`, i, i+1)
	}
	fmt.Fprintf(&b, `{"name": "%d", "expression": {"type": "bool", "value": true}, "true_next": null}]}]}`, n)
	return []byte(b.String())
}

// Each path through the chain is different, so this ends only if no node is visited twice.
func TestALongPipelineLoads(t *testing.T) {
	if p := load(t, string(chain(20000))); len(p.Controls[0].Nodes) != 20001 {
		t.Errorf("%d nodes", len(p.Controls[0].Nodes))
	}
}

// The MB/s of the two sizes show that loading is linear.
func BenchmarkLoad(b *testing.B) {
	for _, n := range []int{1000, 100000} {
		text := chain(n)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				if _, err := program.Load(text); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
