package cmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCheckReplayAndTestAsAUserRunsThem(t *testing.T) {
	const wire, router = "../examples/wire/wire.json", "../examples/router/router.json"
	dir := t.TempDir()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	edited := func(name, from, to string) string {
		text, err := os.ReadFile(router)
		if err != nil {
			t.Fatal(err)
		}
		return write(name, strings.ReplaceAll(string(text), from, to))
	}
	wrong := write("wrong.stf", "packet 1 01\nexpect 2 02")
	for _, c := range []struct {
		name, stdin    string
		args           []string
		status         int
		stdout, stderr string
	}{
		{name: "check lists structures", args: []string{"check", router}, stdout: "In.routes     lpm"},
		{name: "check knows PSA", args: []string{"check", "../testdata/psa/paths.json"}, stdout: "loads as psa"},
		{name: "check draws", args: []string{"check", router, "--dot"}, stdout: `[label="0x800"]`},
		{name: "a name stays text in a drawing", args: []string{"check", "--dot", edited("odd.json", "In.routes", `a\"]; <b>\\N&lt;`)},
			stdout: `label="a\"]; <b>\\N&amp;lt;\n`},
		{name: "check compiles", args: []string{"check", edited("extern.json", "mark_to_drop", "shred")}, status: 2, stderr: `unknown extern "shred"`},
		{name: "check refuses a script", args: []string{"check", "../examples/wire/wire.stf"}, status: 2, stderr: "test script"},

		{name: "replay", args: []string{"replay", wire, "-"}, stdin: "packet 1 01", stdout: "packet 1 01\nexpect 2 01 $\n"},
		{name: "replay of a file", args: []string{"replay", wire, wrong, "--batch", "64"}, stdout: "expect 2 01 $"},
		{name: "replay takes the switch's flags", args: []string{"replay", "--drop-port", "2", "--trace", wire, "-"}, stdin: "packet 1 01", stdout: "dropped"},
		{name: "replay goes on after a refusal", args: []string{"replay", wire, "-"}, stdin: "\nnonsense\npacket 1 01",
			status: 1, stdout: "expect 2", stderr: "standard input:2:"},
		{name: "replay without a program", args: []string{"replay", wrong, "-"}, status: 2, stderr: "not bmv2 JSON"},
		{name: "replay without a script", args: []string{"replay", wire, "absent"}, status: 2, stderr: "absent"},
		{name: "an empty batch", args: []string{"replay", "--batch", "0", wire, "-"}, status: 2, stderr: "at least 1"},

		{name: "test finds the program", args: []string{"test", "../testdata/probes/tables.dialect.stf", "../examples/wire"}, stdout: "2 passed, 0 failed"},
		{name: "test fails", args: []string{"test", "--program", wire, wrong}, status: 1, stdout: "wrong.stf:2: the packet on port 2"},
		{name: "test takes a program first", args: []string{"test", wire, wrong}, status: 1, stdout: "0 passed, 1 failed"},
		{name: "test without a program", args: []string{"test", wrong}, status: 2, stderr: "wrong.json is not there"},
		{name: "an empty case does not pass", args: []string{"test", wire, write("empty.stf", "# to do")}, status: 2, stderr: "no statements"},
		{name: "test without a case", args: []string{"test"}, status: 2, stderr: "CASE.stf is missing"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			stdout, stderr, status := runBMX(t, c.stdin, c.args...)
			if status != c.status || !strings.Contains(stdout, c.stdout) || !strings.Contains(stderr, c.stderr) || strings.Count(stderr, "\n") > 1 {
				t.Errorf("status %d\n%s\n%s", status, stdout, stderr)
			}
		})
	}
}
