package cmd_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// compilers makes the PATH hold only these programs. Each logs its arguments and runs the script, with
// $out set to what follows -o.
func compilers(t *testing.T, script string, names ...string) (log string) {
	folder := t.TempDir()
	log = filepath.Join(folder, "log")
	script = "#!/bin/sh\nPATH=" + os.Getenv("PATH") + "\necho \"${0##*/} $*\" >>" + log +
		"\nfor word; do [ \"$before\" = -o ] && out=$word; before=$word; done\n" + script + "\n"
	for _, name := range names {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", folder)
	return log
}

func TestEveryCommandTakesSource(t *testing.T) {
	log := compilers(t, `cp `+inExamples("l2/l2.json")+` "$out"`, "p4c-bm2-ss")
	source, folder := inExamples("l2/l2.p4"), t.TempDir()
	for _, name := range []string{"l2.p4", "l2.stf"} {
		if err := os.Symlink(inExamples("l2/"+name), filepath.Join(folder, name)); err != nil {
			t.Fatal(err)
		}
	}
	script := filepath.Join(folder, "l2.stf")
	for i, c := range []struct {
		args []string
		want string
	}{
		{[]string{"check", source}, "l2.p4: ok"},
		{[]string{"test", source}, "1 passed"},
		{[]string{"test", source, script, script}, "2 passed"},
		{[]string{"test", script}, "1 passed"},
		{[]string{"bench", "--duration", "10ms", "--sizes", "64", "--flows", "4", source}, "l2"},
	} {
		out, errs, status := runBMX(t, "", c.args...)
		if runs := strings.Count(string(orPanic(os.ReadFile(log))), "\n"); status != 0 || !strings.Contains(out, c.want) || runs != i+1 {
			t.Errorf("%v: status %d after %d compilations:\n%s%s", c.args, status, runs, out, errs)
		}
	}
	startDaemon(t, nil, switchCommand(t, "bmx", "run", source)).stop(syscall.SIGTERM)
}

func TestTheCompilerIsChosenByTheSource(t *testing.T) {
	all, driver := []string{"p4c", "p4c-bm2-ss", "p4c-bm2-psa"}, []string{"p4c"}
	for name, c := range map[string]struct {
		source    string
		installed []string
		want      []string
	}{
		"v1model":           {"// not PSA_Switch\nV1Switch() main;", all, []string{"p4c-bm2-ss -o"}},
		"PSA in an include": {`#include "main.p4"`, all, []string{"p4c-bm2-psa -o"}},
		"P4-14":             {"header_type h { }", all, []string{"p4c-bm2-ss", "--std p4-14"}},
		"only the driver":   {"PSA_Switch() main;", driver, []string{"p4c --target bmv2 --arch psa -o"}},
	} {
		t.Run(name, func(t *testing.T) {
			log := compilers(t, `[ -d "$out" ] && out=$out/a.json; cp `+inExamples("l2/l2.json")+` "$out"`, c.installed...)
			source := benchFile(t, "a.p4", []byte(c.source))
			if err := os.WriteFile(filepath.Join(filepath.Dir(source), "main.p4"), []byte("#include \"a.p4\"\nPSA_Switch() main;"), 0o600); err != nil {
				t.Fatal(err)
			}
			_, errs, status := runBMX(t, "", "check", source)
			for _, want := range c.want {
				if ran := string(orPanic(os.ReadFile(log))); status != 0 || !strings.Contains(ran, want) {
					t.Errorf("status %d after %s%s", status, ran, errs)
				}
			}
		})
	}
}

func TestSourceThatDoesNotCompileSaysWhy(t *testing.T) {
	for script, want := range map[string]string{
		"echo 'a.p4(3): error: no x' >&2; echo '  x = 1;' >&2; exit 1": "x = 1;\nbmx: " + inExamples("l2/l2.p4") + ": p4c-bm2-ss failed (exit status 1): a.p4(3): error: no x\n",
		"exit 0": "wrote no program",
		"":       "github.com/p4lang/p4c",
	} {
		t.Run("", func(t *testing.T) {
			if script == "" {
				compilers(t, "")
			} else {
				compilers(t, script, "p4c-bm2-ss")
			}
			if _, errs, status := runBMX(t, "", "check", inExamples("l2/l2.p4")); status != 2 || !strings.Contains(errs, want) {
				t.Errorf("status %d, and:\n%s", status, errs)
			}
		})
	}
}

func TestWhatP4cDropsOrRefusesOfPSAHasAWayRound(t *testing.T) {
	const psa = "../testdata/psa/"
	compilers(t, `case $* in
*dropped*) cp `+psa+`dropped.json "$out";;
*objects*) cp `+psa+`objects.json "$out";;
*) echo 'a.p4(14): error: d.pack({ v = 1 }): not supported within a deparser on this target'; exit 1;;
esac`, "p4c-bm2-psa")
	for source, want := range map[string]string{
		"dropped.p4": "dropped.p4:21: p4c leaves psa_direct_counter out of the JSON, so write `counters = NAME;`",
		"externs.p4": "call pack in the ingress control",
		"objects.p4": "",
	} {
		if _, errs, _ := runBMX(t, "", "check", psa+source); !strings.Contains(errs, want) || want == "" && errs != "" {
			t.Errorf("%s: %s", source, errs)
		}
	}
}
