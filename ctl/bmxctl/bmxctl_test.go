package bmxctl_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/lab"
)

func TestCommandLines(t *testing.T) {
	startL2(t)
	for _, c := range []struct {
		name, stdin    string
		args           []string
		status         int
		stdout, stderr string
	}{
		{name: "words", args: []string{"table_num_entries", "destinations"}, stdout: "2\n"},
		{name: "one string", args: []string{"table_add destinations forward 9 => 1"}, stdout: "with handle 2\n"},
		{name: "flag last", args: []string{"table_num_entries", "sources", "--json", "--device-id", "0"},
			stdout: `{"line":1,"command":"table_num_entries","ok":true,"result":{"entries":1}}` + "\n"},
		{name: "negative word", args: []string{"table_delete", "sources", "-1"}, status: 1, stdout: "Bad format", stderr: `"-1" is not a whole number`},
		{name: "script goes on after a refusal", stdin: "\ufeff# x\r\n\r\ntable_dump sorces\r\ngreet", status: 1,
			stdout: "Error: Invalid table name (sorces)\nhello\n", stderr: `bmxctl: line 3: table_dump: there is no table "sorces"; did you mean sources?`},
		{name: "refusal in JSON", args: []string{"--json", "table_delete", "sources", "9"}, status: 1,
			stdout: `"ok":false,"code":"INVALID_HANDLE"`, stderr: "line 1"},
		{name: "quiet", args: []string{"-q"}, stdin: "greet\n"},
		{name: "EOF ends a script", stdin: "EOF\nnonsense\n"},
		{name: "shell", stdin: "!echo a#b\nshell echo c\nnonsense\n", status: 1, stdout: "a#b\n\nc\n\n", stderr: "line 3"},
		{name: "escapes stay text", args: []string{"-q", "table_dump \x1b[2J"}, status: 1, stderr: `\x1b[2J`},
		{name: "endless line", stdin: strings.Repeat("x", 2*ctlwire.MaxLine), status: 1, stderr: "line 1 is longer than"},
		{name: "ports", args: []string{"ports"}, stdout: "right  UP"},
		{name: "help", args: []string{"help", "table_add"}, stdout: "table_add TABLE ACTION KEY..."},
		{name: "unknown flag", args: []string{"--sockt", "x"}, status: 2, stderr: "did you mean --socket"},
		{name: "unquoted arrow", args: []string{"table_add", "destinations", "forward", "5", "="}, status: 2, stderr: "in quotes"},
		{name: "no such device", args: []string{"--device-id", "4", "ports"}, status: 1, stderr: "no running switch with device id 4"},
		{name: "no such socket", args: []string{"--socket", "nowhere", "ports"}, status: 1, stderr: "check that the switch runs"},
		{name: "bad filter", args: []string{"trace", "ethernet.dts=1"}, status: 1, stderr: "did you mean ethernet.dst?"},
		{name: "bad port", args: []string{"capture", "9"}, status: 1, stderr: `no port "9"`},
		{name: "shell completes a command", args: []string{"--generate-bash-completion"}, stdout: "\ntable_add\n"},
		{name: "shell completes an action", args: []string{"table_add", "destinations", "--generate-bash-completion"}, stdout: "In.flood\nIn.forward\n"},
		{name: "shell completes a flag", args: []string{"capture", "--d", "--generate-bash-completion"}, stdout: "--direction\n"},
	} {
		t.Run(c.name, func(t *testing.T) { run(t, c.stdin, c.args...).want(t, c.status, c.stdout, c.stderr) })
	}
}

func TestEveryCommandRepliesInJSON(t *testing.T) {
	startL2(t)
	var script []string
	for _, c := range ctl.Commands() {
		if c.Name != "EOF" && !strings.HasSuffix(c.Usage, "FILE") {
			script = append(script, c.Name, c.Name+" sources", c.Name+" 1")
		}
	}
	replies := strings.Split(strings.TrimSpace(run(t, strings.Join(script, "\n"), "--json").stdout), "\n")
	if len(replies) != len(script) {
		t.Fatalf("%d replies to %d commands", len(replies), len(script))
	}
	for i, text := range replies {
		var reply ctlwire.Reply[any]
		if err := json.Unmarshal([]byte(text), &reply); err != nil || reply.Line != i+1 || reply.OK != (reply.Error == "") {
			t.Errorf("%s: %s (%v)", script[i], text, err)
		}
	}
}

func TestLongScriptKeepsItsLineNumbersAndShowsProgress(t *testing.T) {
	startL2(t)
	var script strings.Builder
	for i := range 30000 {
		fmt.Fprintf(&script, "table_add destinations forward %d => 1\n", i%29999)
	}
	o := run(t, script.String(), "--progress")
	o.want(t, 1, "with handle 30000\n", "line 30000: table_add: ")
	o.want(t, 1, "DUPLICATE_ENTRY", "30000 lines in ")
}

func TestReplyComesBeforeTheNextLineIsWritten(t *testing.T) {
	startL2(t)
	cmd := command(t, "bmxctl")
	stdin, err := cmd.StdinPipe()
	must(t, err)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	replies := bufio.NewReader(stdout)
	for range 2 {
		fmt.Fprintln(stdin, "greet")
		if reply, err := replies.ReadString('\n'); reply != "hello\n" {
			t.Fatalf("got %q, %v", reply, err)
		}
	}
	must(t, stdin.Close())
	must(t, cmd.Wait())
}

func TestFilesAreTheClients(t *testing.T) {
	startL2(t)
	dir := t.TempDir()
	cmd := command(t, "bmxctl")
	cmd.Dir = dir
	finish(t, cmd, `serialize_state state
		write_config_to_file p.json
		load_new_config_file gone.json
		serialize_state gone/state
		load_new_config_file p.json
		swap_configs
		table_num_entries destinations`,
	).want(t, 1, "Loading new Json config\nSwapping configs\n0\n", "line 4: serialize_state: cannot write gone/state")
	if state, err := os.ReadFile(filepath.Join(dir, "state")); !strings.Contains(string(state), `{"name":"In.destinations",`) {
		t.Errorf("the state is %s, %v", state, err)
	}
}

func TestReloadAndRestoreReadTheUsersFiles(t *testing.T) {
	startL2(t)
	dir := t.TempDir()
	bmxctl := func(script string, args ...string) outcome {
		cmd := command(t, "bmxctl", args...)
		cmd.Dir = dir
		return finish(t, cmd, script)
	}
	router, _ := filepath.Abs("../../examples/router/router.json")
	bmxctl("serialize_state state\nwrite_config_to_file p.json\nreload p.json").want(t, 0, "Kept", "")
	bmxctl("", "reload", "--json", router, "--dry-run").want(t, 0, `"name":"In.destinations"`, "")
	bmxctl("", "reload", router).want(t, 1, "Error: nothing was applied", "--allow-loss")
	bmxctl("", "reload", "--allow-loss", router).want(t, 0, "Lost", "")
	bmxctl("", "restore_state", "gone").want(t, 1, "Not a valid filename", "gone")
	bmxctl("reload p.json\nrestore_state state").want(t, 0, "entries of In.destinations", "")
}

func TestStandsInForSimpleSwitchCLI(t *testing.T) {
	isolate(t)
	for port, name := range map[int]string{9090: "l2", 9091: "router"} {
		_, control := serve(t, name, ctl.Config{ThriftPort: port}, nil)
		listen(t, control)
	}
	const banner = "Control utility for runtime P4 table manipulation\n"
	o := finish(t, command(t, "/usr/bin/simple_switch_CLI", "--thrift-port", "9091", "--pre", "SimplePreLAG"),
		"table_num_entries routes\ntable_clear routes\ntable_dump x\n")
	want := "Obtaining JSON from switch...\nDone\n" + banner +
		"RuntimeCmd: 2\nRuntimeCmd: RuntimeCmd: Error: Invalid table name (x)\nRuntimeCmd: \n"
	if o.stdout != want || o.status != 0 {
		t.Errorf("status %d, output:\n%s\nwant:\n%s", o.status, o.stdout, want)
	}
	const l2 = "../../examples/l2/l2.json"
	if o := finish(t, command(t, "simple_switch_CLI", "--json", l2), ""); o.stdout != banner+"RuntimeCmd: \n" {
		t.Errorf("with the switch's own program: %+v", o)
	}
	run(t, "", "--thrift-port", "9091", "--json", l2).want(t, 0, "don't have the same md5 sum", "")
}

func TestOwnNamespaceDecidesBetweenSwitchesWithOneID(t *testing.T) {
	lab.Require(t)
	isolate(t)
	l := lab.ForTest(t)
	namespaces := map[string]*lab.Namespace{}
	for _, name := range []string{"l2", "router"} {
		ns, err := l.NewNamespace()
		must(t, err)
		_, control := serve(t, name, ctl.Config{}, nil)
		must(t, ns.Do(func() error {
			listener, err := control.Listen("")
			if err == nil {
				t.Cleanup(func() { _ = listener.Close() })
			}
			return err
		}))
		namespaces[name] = ns
	}
	for name, ns := range namespaces {
		var out strings.Builder
		cmd := command(t, "bmxctl", "--json", "switch_info")
		cmd.Stdout = &out
		if err := ns.Run(cmd); err != nil || !strings.Contains(out.String(), name+".p4") {
			t.Errorf("beside %s: %s, %v", name, &out, err)
		}
	}
	run(t, "", "ports").want(t, 1, "", "2 switches are running")
}
