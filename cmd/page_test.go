package cmd_test

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// commandsOf returns the blocks of shell commands of a page of the manual.
func commandsOf(page string) (blocks []string) {
	for _, block := range shellBlock.FindAllStringSubmatch(string(orPanic(os.ReadFile("../docs/"+page))), -1) {
		blocks = append(blocks, block[1])
	}
	return blocks
}

// runInShell runs a script at the top of the checkout until a command fails, with bmx and bmxctl on its
// PATH. The script has a network, a /run and processes of its own, which all end with it.
func runInShell(t *testing.T, script string) (output string) {
	t.Helper()
	lab.Require(t)
	bin := t.TempDir()
	for _, name := range []string{"bmx", "bmxctl"} {
		if err := os.Symlink(orPanic(os.Executable()), filepath.Join(bin, name)); err != nil {
			t.Fatal(err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	const prelude = "trap 'echo \"failed: $BASH_COMMAND\"' ERR; mount -t tmpfs -o mode=755 tmpfs /run; ip link set lo up\n"
	shell := exec.CommandContext(ctx, "unshare", "--net", "--pid", "--mount-proc", "--kill-child", "bash", "-Eec", prelude+script)
	shell.Dir, shell.Env = "..", append(os.Environ(), asBMX+"=1", "PATH="+bin+":"+os.Getenv("PATH"))
	out, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%v after:\n%s", err, out)
	}
	return string(out)
}

func wantAll(t *testing.T, output string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Errorf("no %q in:\n%s", part, output)
		}
	}
}

func TestTheTutorialRunsAsItStands(t *testing.T) {
	t.Parallel()
	wantAll(t, runInShell(t, strings.Join(commandsOf("tutorial.md"), "")),
		"3 packets transmitted, 3 received", "[hdr.ipv4.dst=10.0.3.1]: miss", "=> dropped: ingress", "hit entry 2 [10.0.3.0/24]", "=> sent: port 2")
}
