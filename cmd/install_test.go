package cmd_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestInstallCompatMakesLinksAndSparesBmv2(t *testing.T) {
	root := t.TempDir()
	bin := filepath.Join(root, "opt/bin")
	if err := os.MkdirAll(bin, 0o755); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"bmx", "bmxctl", "psa_switch"} {
		if err := os.WriteFile(filepath.Join(bin, name), []byte(name), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	install := func(force string) ([]byte, error) {
		script := exec.CommandContext(t.Context(), "../scripts/install-compat")
		script.Env = append(os.Environ(), "DESTDIR="+root, "PREFIX=/opt", "FORCE="+force)
		return script.CombinedOutput()
	}
	if out, err := install(""); err == nil || !strings.Contains(string(out), "psa_switch exists") || len(orPanic(os.ReadDir(bin))) != 3 {
		t.Fatalf("beside bmv2's own psa_switch: %v\n%s", err, out)
	}
	for _, force := range []string{"1", ""} { // its own links are not in its way
		if out, err := install(force); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
	}
	for name, want := range map[string]string{"simple_switch": "bmx", "psa_switch": "bmx", "simple_switch_CLI": "bmxctl"} {
		if got := string(orPanic(os.ReadFile(filepath.Join(bin, name)))); got != want {
			t.Errorf("%s leads to %s", name, got)
		}
	}
}

func TestTheManPagesHaveTheFlags(t *testing.T) {
	for page, want := range map[string]string{"bmx": "--thrift-addr", "bmxctl": "--device-id"} {
		if out, errs, _ := runBMX(t, "", "manual", page); !strings.Contains(out, ".TH "+page+" 1") || !strings.Contains(out, want) {
			t.Errorf("%s:\n%s%s", page, out, errs)
		}
	}
}

func TestCompletionListsAndRunsNothing(t *testing.T) {
	out, errs, status := runBMX(t, "", "run", "absent.json", "-", "--generate-bash-completion")
	if status != 0 || errs != "" || !strings.Contains(out, "--commands\n") {
		t.Errorf("status %d:\n%s%s", status, out, errs)
	}
}
