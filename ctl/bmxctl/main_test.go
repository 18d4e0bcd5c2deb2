package bmxctl_test

import (
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/bmxctl"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
)

// nameVariable makes the test binary act as bmxctl, under that name.
const nameVariable = "BMXCTL_TEST_NAME"

func TestMain(m *testing.M) {
	if name := os.Getenv(nameVariable); name != "" {
		os.Exit(bmxctl.Main(append([]string{name}, os.Args[1:]...), "test"))
	}
	os.Exit(m.Run())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// isolate gives the test a folder of sockets and a history of its own.
func isolate(t testing.TB) {
	dir, err := os.MkdirTemp("", "bmx") // short, since a socket's path has to be
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	t.Setenv(ctlwire.DirVariable, dir)
	t.Setenv("XDG_STATE_HOME", dir)
}

// serve runs an example program with its commands, and returns the switch, not yet listening.
func serve(t testing.TB, name string, c ctl.Config, ports map[uint32]engine.Port) (*engine.Switch, *ctl.Switch) {
	sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Ports: ports, Workers: 1})
	must(t, err)
	t.Cleanup(func() { must(t, sw.Close()) })
	program, err := examples.Programs.ReadFile(name + "/" + name + ".json")
	must(t, err)
	must(t, sw.Load(program))
	control := ctl.New(sw, c)
	t.Cleanup(control.Close)
	commands, err := examples.Programs.Open(name + "/commands.txt")
	must(t, err)
	must(t, control.RunScript(name, commands, nil))
	return sw, control
}

func listen(t testing.TB, control *ctl.Switch) {
	listener, err := control.Listen("")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
}

// startL2 runs the only switch that bmxctl can find, with stations 1 and 2 on ports 1 and 2.
func startL2(t testing.TB) (left, right *engine.MemoryPort) {
	isolate(t)
	left, right = engine.NewMemoryPort("left"), engine.NewMemoryPort("right")
	_, control := serve(t, "l2", ctl.Config{}, map[uint32]engine.Port{1: left, 2: right})
	listen(t, control)
	return left, right
}

func frame(from, to byte) []byte { return []byte{2, 0, 0, 0, 0, to, 2, 0, 0, 0, 0, from, 0x88, 0xb5} }

func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return ctx
}

// forward sends a frame, and waits until it has left.
func forward(t testing.TB, from, to *engine.MemoryPort, frame []byte) {
	must(t, from.Send(patient(t), frame))
	_, err := to.Receive(patient(t))
	must(t, err)
}

func command(t testing.TB, name string, args ...string) *exec.Cmd {
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(patient(t), self, args...)
	cmd.Env = append(os.Environ(), nameVariable+"="+name)
	return cmd
}

type outcome struct {
	stdout, stderr string
	status         int
}

func finish(t testing.TB, cmd *exec.Cmd, stdin string) outcome {
	var stdout, stderr strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func run(t testing.TB, stdin string, args ...string) outcome {
	return finish(t, command(t, "bmxctl", args...), stdin)
}

// want checks the status, and that each output holds its text. An empty one must be empty.
func (o outcome) want(t testing.TB, status int, stdout, stderr string) {
	t.Helper()
	holds := func(got, want string) bool { return strings.Contains(got, want) && (want != "" || got == "") }
	if o.status != status || !holds(o.stdout, stdout) || !holds(o.stderr, stderr) {
		t.Errorf("got status %d, output %q, errors %q\nwant %d, %q, %q", o.status, o.stdout, o.stderr, status, stdout, stderr)
	}
}
