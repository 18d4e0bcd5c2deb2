// Package bench measures P4 programs: in memory, on the wire, against bmv2, and against Go written
// by hand for the same job. It is what `bmx bench` runs.
package bench

import (
	"fmt"

	"github.com/bmx-switch/bmx/bench/internal/bmv2"
	"github.com/bmx-switch/bmx/bench/internal/rig"
	"github.com/bmx-switch/bmx/engine"
)

// Bench is what all measurements share.
type Bench struct {
	// Engine gives each switch its architectures and behaviour. The rest is filled in.
	Engine engine.Config
	// Load runs commands on a switch. The name is for its errors.
	Load func(s *engine.Switch, name string, commands []byte) error
	// Restore gives a switch the state that was saved in a file. Only a Job with a State needs it.
	Restore func(s *engine.Switch, path string) error
	// Against, if not nil, is measured too.
	Against *BMv2
	// Build names this bmx in reports.
	Build string
	// Progress, if not nil, is told of each step as it starts.
	Progress func(step string)
	// Warn, if not nil, gets the messages of p4c, and what is odd in a capture.
	Warn func(line string)
}

// BMv2 is a simple_switch binary.
type BMv2 struct {
	Switch string
	// CLI is simple_switch_CLI. If it is empty, one is looked for beside Switch and on PATH.
	CLI string
	// Flags are the target's flags, which follow "--".
	Flags []string
}

func (b *Bench) say(format string, args ...any) {
	if b.Progress != nil {
		b.Progress(fmt.Sprintf(format, args...))
	}
}

func (b *Bench) builder() rig.Builder {
	return rig.Builder{Config: b.Engine, Load: b.Load, Restore: b.Restore}
}

// rival returns nil if there is none to measure.
func (b *Bench) rival() (*bmv2.Binary, error) {
	if b.Against == nil {
		return nil, nil
	}
	binary, err := bmv2.Find(b.Against.Switch, b.Against.CLI)
	binary.Flags = b.Against.Flags
	return &binary, err
}
