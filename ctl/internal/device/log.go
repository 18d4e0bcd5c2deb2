package device

import (
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/internal/table"
)

// writesPerSecond keeps a bulk load from filling the log, and from being slowed by it.
const writesPerSecond = 100

// Change is what a write did to an entry.
type Change string

// The changes.
const (
	Added    Change = "added"
	Modified Change = "modified"
	Deleted  Change = "deleted"
)

// LogWrite logs a write that came through a front. It calls describe only if the line will be logged.
func (d *Device) LogWrite(front string, describe func() string) {
	if d.config.Log != nil && d.writes.Admit() {
		d.config.Log(front, describe())
	}
}

// LogEntry is LogWrite for one entry.
func (d *Device) LogEntry(front string, change Change, t *table.Table, e table.Entry) {
	d.LogWrite(front, func() string {
		text := fmt.Sprintf("table %s: %s entry %d", t.Spec.Name, change, e.Handle)
		if len(e.Key) > 0 {
			text += " [" + notation.Key(t.Spec, e) + "]"
		}
		if change != Deleted {
			text += " => " + notation.Target(e.Target)
		}
		return text
	})
}

func (d *Device) logSkippedWrites(n uint64) {
	d.config.Log("", fmt.Sprintf("skipped %d more writes; the log shows %d a second", n, writesPerSecond))
}

func (d *Device) logProgram(p *Objects) {
	if d.config.Log != nil {
		d.config.Log("", fmt.Sprintf("pipeline set: program %q on %s, with %d tables", p.Program.Name, p.Architecture(), len(p.Tables)))
	}
}
