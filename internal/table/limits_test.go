package table_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// limitAddressSpace leaves the process that many bytes beyond what it has mapped.
func limitAddressSpace(t *testing.T, spare uint64) {
	var pages uint64
	must(fmt.Sscan(string(must(os.ReadFile("/proc/self/statm"))), &pages))
	limit := pages*uint64(os.Getpagesize()) + spare
	check(t, unix.Setrlimit(unix.RLIMIT_AS, &unix.Rlimit{Cur: limit, Max: limit}))
}

func TestATableOutOfAddressSpaceIsFullAndGoesOn(t *testing.T) {
	const variable = "BMX_TEST_KEYS"
	if keys := os.Getenv(variable); keys != "" {
		fillUp(t, keys)
		return
	}
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector maps memory of its own as the table grows")
	}
	for _, keys := range []string{"exact:32", "lpm:32", "ternary:32"} {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run", "^"+t.Name()+"$")
		child.Env = append(os.Environ(), variable+"="+keys)
		if output, err := child.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", keys, err, output)
		}
	}
}

func fillUp(t *testing.T, keys string) {
	r := newRig(t, specOf(keys))
	address := func(n int) uint64 { return uint64(uint32(n) * 0x9e3779b1) }
	add := func(n int) error {
		key := program.Match{Value: bytesOf(address(n), 4), PrefixLen: 32, Mask: bytesOf(1<<32-1, 4)}
		_, err := r.Add(table.Entry{Key: []program.Match{key}, Target: marked(n)})
		return err
	}
	limitAddressSpace(t, (256+16)<<20)
	n, err := 0, add(0)
	for err == nil {
		n++
		err = add(n)
	}
	if !errors.Is(err, table.TableFull) || n < 5000 || n >= r.Spec.Size || r.Len() != n {
		t.Fatalf("after %d entries the table has %d, and says %v", n, r.Len(), err)
	}
	equal(t, "the refused entry", r.lookup(int64(address(n))), missed)
	for i := range 1000 {
		check(t, r.Delete(table.Handle(i)))
	}
	for i := range 500 {
		check(t, add(i))
	}
	for _, i := range []int{0, 499, 1000, n - 1} {
		equal(t, "an entry", r.lookup(int64(address(i))), i)
	}
	check(t, r.Clear())
	check(t, add(n))
}
