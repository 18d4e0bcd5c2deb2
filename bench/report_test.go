package bench_test

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/bench"
)

func written(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var b strings.Builder
	if err := write(&b); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func tempFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantAll(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(strings.Join(strings.Fields(text), " "), want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
}

func wellFormed(svg string) error {
	for d := xml.NewDecoder(strings.NewReader(svg)); ; {
		if _, err := d.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

func TestReportsOfVersion1StillOpen(t *testing.T) {
	for name, wanted := range map[string][]string{
		"memory": {"One worker in memory", "sent on port 2", "In.routes", "Against bmv2"},
		"wire":   {"Highest rate without loss", "bmx, 64 bytes", "bmv2, 64 bytes", "p99.9"},
		"suite":  {"hand-written", "router-1k", "bare AF_XDP forwarder", "at most 1.5"},
	} {
		path := "testdata/" + name + "-v1.json"
		r := must(bench.ReadReport(path))
		var stored, again any
		_ = json.Unmarshal(must(os.ReadFile(path)), &stored)
		_ = json.Unmarshal([]byte(written(t, r.WriteJSON)), &again)
		if stored == nil || !reflect.DeepEqual(stored, again) {
			t.Errorf("%s does not come back as it was stored", path)
		}
		wantAll(t, written(t, r.WriteText), wanted...)
		wantAll(t, written(t, r.WriteHTML), append(wanted, "<svg")...)
		for file, svg := range r.Plots() {
			if err := wellFormed(svg); err != nil || strings.Contains(svg, "NaN") {
				t.Errorf("%s: %s is broken (%v)", path, file, err)
			}
			wantAll(t, written(t, func(w io.Writer) error { return r.WriteMarkdown(w, "plots") }), "(plots/"+file+")")
		}
	}
}

func TestUsersTextStaysText(t *testing.T) {
	const name = `<script>alert("x")</script>&|\u001b[2J\n\uffff`
	r := must(bench.ReadReport(tempFile(t, "r.json", strings.ReplaceAll(
		`{"version": 1, "subject": "N", "notes": ["N"], "memory": [{"name": "N", "drops": {"N": 1}, "profile": [{"name": "N"}]}, {"name": "b"}]}`,
		"N", strings.ReplaceAll(name, `"`, `\"`)))))
	outputs := r.Plots()
	for file, svg := range outputs {
		if err := wellFormed(svg); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
	outputs["html"] = written(t, r.WriteHTML)
	outputs["markdown"] = written(t, func(w io.Writer) error { return r.WriteMarkdown(w, "") })
	for kind, text := range outputs {
		if strings.Contains(text, "<script") || strings.Contains(text, "\x1b") || !strings.Contains(text, "&lt;/script&gt;&amp;") {
			t.Errorf("%s:\n%s", kind, text)
		}
	}
	if text := written(t, r.WriteText); strings.Contains(text, "\x1b") || !strings.Contains(text, `\x1b[2J\n`) {
		t.Errorf("text:\n%s", text)
	}
}

func TestBadReportsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		``:                                   "not a benchmark report",
		`null`:                               "not a benchmark report",
		`{"header_types": []}`:               "not a benchmark report",
		`{"version": 1}`:                     "no figures",
		`{"version": 1, "memory": 3}`:        "not a benchmark report",
		`{"version": 2, "memory": "future"}`: "use a newer bmx",
	} {
		if _, err := bench.ReadReport(tempFile(t, "r.json", text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestCompareTellsChangeFromNoise(t *testing.T) {
	stored := func(runs ...string) string {
		return tempFile(t, "r.json", `{"version": 1, "memory": [`+strings.Join(runs, ",")+`]}`)
	}
	run := func(name string, median int) string {
		spread := map[string]int{"p10": median - 2, "median": median, "p90": median + 2}
		return string(must(json.Marshal(map[string]any{"name": name, "spread": spread})))
	}
	before := stored(run("a", 50), run("b", 50), run("c", 50), run("gone", 50))
	after := stored(run("c", 60), run("b", 53), run("a", 40), run("new", 50))
	wantAll(t, written(t, must(bench.Compare(before, after)).WriteText),
		"a ns/packet 50.0 40.0 -20.0% better", "b ns/packet 50.0 53.0 +6.0% same", "c ns/packet 50.0 60.0 +20.0% worse",
		"Only before: gone", "Only after: new")

	rate := func(pps string) string {
		return tempFile(t, "r.json", `{"version": 1, "wire": [{"device": "d", "frame_size": 64, "best": {"sent_pps": `+pps+`}}]}`)
	}
	wantAll(t, written(t, must(bench.Compare(rate("1000"), rate("2000"))).WriteText), "+100.0% better")
	if _, err := bench.Compare(before, rate("1")); err == nil {
		t.Error("reports of two kinds were compared")
	}
}
