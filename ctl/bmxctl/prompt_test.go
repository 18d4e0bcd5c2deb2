package bmxctl_test

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// converse runs the prompt on a new terminal. It waits for each step's first text, and then types
// the second.
func converse(t *testing.T, steps ...[2]string) {
	t.Helper()
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	must(t, err)
	defer screen.Close()
	fd := int(screen.Fd())
	must(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	must(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 120}))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(t, err)
	terminal, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)

	cmd := command(t, "bmxctl")
	cmd.Env = append(cmd.Env, "TERM=xterm")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	must(t, cmd.Start())
	must(t, terminal.Close())
	shown := bufio.NewReader(screen)
	for _, step := range steps {
		for seen := ""; !strings.HasSuffix(seen, step[0]); {
			b, err := shown.ReadByte()
			if err != nil {
				t.Fatalf("waiting for %q, saw %q: %v", step[0], seen, err)
			}
			seen += string(b)
		}
		_, err := screen.WriteString(step[1])
		must(t, err)
	}
	must(t, cmd.Wait())
}

func TestPromptCompletesAndRemembers(t *testing.T) {
	startL2(t)
	converse(t,
		[2]string{"bmx> ", "table_a\t dest\tfo\t7 => 1\r"},
		[2]string{"with handle 2\r\nbmx> ", "\x04"})
	converse(t,
		[2]string{"bmx> ", "\x1b[A\r"},
		[2]string{"(DUPLICATE_ENTRY)\r\nbmx> ", "exit\r"})
}
