// Package background runs this process's command line in a child that outlives it. A service manager's
// reload command must end, while the switch that it starts must not.
package background

import (
	"context"
	"os"
	"os/exec"
	"syscall"
)

// variable tells the child that readyFD is a pipe to its parent.
const (
	variable = "BMX_BACKGROUND_CHILD"
	readyFD  = 3
)

// Child returns, in the child, the function that tells its parent that it is ready. Elsewhere it returns nil.
func Child() (ready func()) {
	if os.Getenv(variable) == "" {
		return nil
	}
	_ = os.Unsetenv(variable) // the name is valid
	syscall.CloseOnExec(readyFD)
	pipe := os.NewFile(readyFD, "ready")
	return func() {
		_, _ = pipe.Write([]byte{1}) // a parent that has ended needs no news
		_ = pipe.Close()
	}
}

// Start starts the child, and returns nil once it is ready. If it ends before that, the error is an
// *exec.ExitError, and the child has said why. The end of the context stops a child that is not yet ready.
func Start(ctx context.Context) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	news, childEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer news.Close()
	child := &exec.Cmd{
		Path: self, Args: os.Args, Env: append(os.Environ(), variable+"=1"),
		Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{childEnd},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	err = child.Start()
	_ = childEnd.Close()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Signal(syscall.SIGTERM) })()
	if n, _ := news.Read(make([]byte, 1)); n == 1 {
		return nil
	}
	return child.Wait()
}
