package bmv2

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// usage is what one thread has done so far.
type usage struct {
	cpu     time.Duration
	written uint64 // bytes, or 0 if the kernel does not count them
}

func (p *Process) threads() map[string]usage {
	folders, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*", p.command.Process.Pid))
	threads := map[string]usage{}
	for _, folder := range folders {
		var u usage
		var read uint64
		scan(folder+"/schedstat", "%d", &u.cpu)
		scan(folder+"/io", "rchar: %d\nwchar: %d", &read, &u.written)
		threads[folder] = u
	}
	return threads
}

// scan leaves its arguments alone if the thread has gone.
func scan(path, format string, args ...any) {
	text, _ := os.ReadFile(path)
	_, _ = fmt.Sscanf(string(text), format, args...)
}

// cpuBetween returns the processor time of all threads but the one that writes the output files.
// A system call for each packet is a cost of the harness, and bmx is not charged for any.
func cpuBetween(before, after map[string]usage) (total time.Duration) {
	var writer usage
	for name, u := range after {
		u = usage{u.cpu - before[name].cpu, u.written - before[name].written}
		total += u.cpu
		if u.written > writer.written {
			writer = u
		}
	}
	return total - writer.cpu
}

// settle waits until the switch has all but stopped working. Its timers never stop altogether.
func (p *Process) settle(ctx context.Context) (map[string]usage, error) {
	const (
		interval = 40 * time.Millisecond
		patience = time.Minute
	)
	before, calm := p.threads(), 0
	for deadline := time.Now().Add(patience); calm < 3; calm++ {
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("%s is still busy %v after its last packet; check that the program does not loop", p.Switch, patience)
		}
		if err := p.pause(ctx, interval); err != nil {
			return nil, err
		}
		after := p.threads()
		for name, u := range after {
			if u.cpu-before[name].cpu > interval/50 {
				calm = -1
			}
		}
		before = after
	}
	return before, nil
}
