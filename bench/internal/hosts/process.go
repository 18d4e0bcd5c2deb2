package hosts

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// RunBinary makes the device a `bmx run` of that binary with default flags, but for CPUs if there
// are any, and waits until it routes.
func (p *Pair) RunBinary(ctx context.Context, binary string, program, commands []byte, cpus []int) (stop func(), err error) {
	folder, err := os.MkdirTemp("", "bmx-bench")
	if err != nil {
		return nil, err
	}
	in := func(name string) string { return filepath.Join(folder, name) }
	process := exec.Command(binary, "run", "-i", "1@"+p.From.Port, "-i", "2@"+p.To.Port,
		"--socket", in("socket"), "--commands", in("commands.txt"), in("program.json"))
	for _, cpu := range cpus {
		process.Args = append(process.Args, "--cpus", fmt.Sprint(cpu))
	}
	var output bytes.Buffer
	process.Stdout, process.Stderr = &output, &output
	if err = cmp.Or(os.WriteFile(in("program.json"), program, 0o600), os.WriteFile(in("commands.txt"), commands, 0o600)); err == nil {
		err = p.Switch.Start(process)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(folder))
	}
	ctx, ended := context.WithTimeout(ctx, patience)
	gone := make(chan struct{})
	go func() {
		_ = process.Wait() // its output says why
		ended()
		close(gone)
	}()
	stop = func() {
		_ = process.Process.Kill()
		<-gone
		_ = os.RemoveAll(folder)
	}
	if _, err := p.From.Ping(ctx, p.To.Addr(), 56); err != nil {
		stop()
		return nil, fmt.Errorf("%s does not route: %q", binary, bytes.TrimSpace(output.Bytes()))
	}
	return stop, nil
}
