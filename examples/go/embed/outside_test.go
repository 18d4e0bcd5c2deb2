package embed_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Go lets no other module import an internal package, so this holds the example to the public API.
func TestAnArchitectureBuildsAndRunsInAnotherModule(t *testing.T) {
	checkout, err := filepath.Abs("../../..")
	must(t, err)
	dir := t.TempDir()
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(checkout, name))
		must(t, err)
		return string(text)
	}
	// bmx's own requirements are taken over, so that the build needs no network.
	const bmx = "github.com/bmx-switch/bmx"
	requirements := regexp.MustCompile(`(?m)^module .*`).ReplaceAllString(read("go.mod"), "module example.com/myswitch")
	for name, text := range map[string]string{
		"go.mod":      requirements + "\nrequire " + bmx + " v0.0.0\n\nreplace " + bmx + " => \"" + checkout + "\"\n",
		"go.sum":      read("go.sum"),
		"vss.go":      read("examples/go/vss/vss.go"),
		"router.json": read("examples/go/vss/router.json"),
		"router.stf": "add routes inputPort:1 dst:0x0a****** forward(port:5)\n" +
			"packet 1 020000000001 020000000002 0800 4500001400000000 40 11 66d7 0a000002 0a000001\n" +
			"expect 5 020000000001 020000000002 0800 4500001400000000 3f 11 67d7 0a000002 0a000001 $\n",
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	run := func(want, name string, args ...string) {
		t.Helper()
		process := exec.CommandContext(t.Context(), name, args...)
		process.Dir, process.Env = dir, append(os.Environ(), "GOWORK=off")
		if out, err := process.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("%s %s: %v\n%s", name, args, err, out)
		}
	}
	run("", "go", "build", "-ldflags=-s -w", "-o", "myswitch", ".")
	run("loads as vss", "./myswitch", "check", "router.json")
	run("1 passed, 0 failed", "./myswitch", "test", "router.stf")
}
