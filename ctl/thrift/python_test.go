//go:build interop

package thrift_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestPythonsThriftGetsBmv2sOutcomes(t *testing.T) {
	stubs := t.TempDir()
	for _, idl := range must(filepath.Glob("idl/*.thrift")) {
		if out, err := exec.Command("thrift", "--gen", "py", "-out", stubs, idl).CombinedOutput(); err != nil {
			t.Fatalf("thrift %s: %v\n%s", idl, err, out)
		}
	}
	port := start(t, "testdata/objects.json", withoutSwap).Addr().(*net.TCPAddr).Port
	client := exec.CommandContext(t.Context(), "testdata/calls.py", fmt.Sprint(port), "testdata/calls.txt")
	client.Env, client.Stderr = append(os.Environ(), "PYTHONPATH="+stubs), t.Output()
	got := strings.Split(string(must(client.Output())), "\n")
	for i, want := range strings.Split(string(must(os.ReadFile("testdata/calls.txt"))), "\n") {
		if got[i] != want {
			t.Errorf(" got %s\nwant %s", got[i], want)
		}
	}
}
