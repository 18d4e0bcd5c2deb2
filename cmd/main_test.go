package cmd_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd"
	"github.com/bmx-switch/bmx/ctl/bmxctl"
)

// The tests run their own binary as bmx, so that they see what a user sees.
const asBMX = "BMX_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asBMX) != "" {
		if filepath.Base(os.Args[0]) == "bmxctl" {
			os.Exit(bmxctl.Main(os.Args, "test"))
		}
		cmd.Main()
	}
	os.Exit(m.Run())
}

// bmxCommand returns a bmx process that has not been started, and that ends with the test.
func bmxCommand(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	process := exec.CommandContext(t.Context(), self, args...)
	process.Env = append(os.Environ(), asBMX+"=1")
	return process
}

func bmxctlCommand(t *testing.T, args ...string) *exec.Cmd {
	process := bmxCommand(t, args...)
	process.Args[0] = "bmxctl"
	return process
}

// runBMX runs bmx to its end.
func runBMX(t *testing.T, stdin string, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errs bytes.Buffer
	process := bmxCommand(t, args...)
	process.Stdin, process.Stdout, process.Stderr = strings.NewReader(stdin), &out, &errs
	if err := process.Run(); process.ProcessState == nil {
		t.Fatal(err)
	}
	return out.String(), errs.String(), process.ProcessState.ExitCode()
}

func TestVersionNamesTheCommit(t *testing.T) {
	if out, _, status := runBMX(t, "", "--version"); status != 0 || !strings.Contains(out, "commit") {
		t.Errorf("status %d, output %q", status, out)
	}
}
