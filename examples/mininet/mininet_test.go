//go:build interop

// Package mininet_test runs the example on Debian's mininet and iperf.
package mininet_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/lab"
)

func TestTwoSwitchesPassPingAndIperf(t *testing.T) {
	lab.Require(t)
	bin := t.TempDir()
	if output, err := exec.Command("go", "build", "-o", bin, "../../cmd/bmx", "../../cmd/bmxctl").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// A busy machine can make a rate lower, but not higher.
	for _, c := range []struct {
		name string
		args []string
		most float64
	}{
		{"plain links", nil, 1e6},
		{"a shaped link", []string{"--bw", "10"}, 10.5},
	} {
		t.Run(c.name, func(t *testing.T) {
			var output bytes.Buffer
			example := exec.Command("./two_switches.py", append(c.args, "--seconds", "2")...)
			example.Env = append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
			example.Stdout, example.Stderr = &output, &output
			err := lab.ForTest(t).Switch.Run(example)
			t.Log(&output)
			var rate float64
			_, result, _ := strings.Cut(output.String(), "iperf from h1 to h3:")
			if _, missing := fmt.Sscan(result, &rate); err != nil || missing != nil || !strings.Contains(output.String(), "(12/12 received)") {
				t.Fatalf("the example did not pass: %v", err)
			}
			if rate <= 0 || rate > c.most {
				t.Errorf("iperf gives %v Mbit/s, want above 0 and at most %v", rate, c.most)
			}
		})
	}
}
