package entity

import (
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/notation"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/table"
)

// Front is this front's name in the log.
const Front = "P4Runtime"

// Log is the device's log of writes.
type Log interface {
	LogWrite(front string, describe func() string)
	LogEntry(front string, change device.Change, t *table.Table, e table.Entry)
}

var changes = map[p4v1.Update_Type]device.Change{
	p4v1.Update_INSERT: device.Added, p4v1.Update_MODIFY: device.Modified, p4v1.Update_DELETE: device.Deleted,
}

func (t liveTable) log(change device.Change, e table.Entry) {
	t.host.Log.LogEntry(Front, change, t.entries, e)
}

func (t liveTable) logDefault() {
	t.host.Log.LogWrite(Front, func() string {
		target, err := t.entries.Default()
		if err != nil {
			return "table " + t.Name + ": reset the default"
		}
		return "table " + t.Name + ": set the default => " + notation.Target(target)
	})
}

// logChange logs a write that has succeeded to something that has an ID, and passes err on.
func (host *Switch) logChange(err error, place string, op p4v1.Update_Type, what string, id uint32) error {
	if err == nil {
		host.Log.LogWrite(Front, func() string { return fmt.Sprintf("%s: %s %s %d", place, changes[op], what, id) })
	}
	return err
}
