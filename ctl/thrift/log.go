package thrift

import (
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/table"
)

// front is what the log calls this way in.
const front = "Thrift"

// logged logs a write to an entry unless it failed with err, which it returns.
func (s *standardService) logged(change device.Change, t namedTable, e table.Entry, err error) error {
	if err == nil {
		s.device.LogEntry(front, change, t.Table, e)
	}
	return err
}

func (s *standardService) logTable(t namedTable, what string) {
	s.device.LogWrite(front, func() string { return "table " + t.Spec.Name + ": " + what })
}

// loggedProfile is logged for a member or a group.
func (s *standardService) loggedProfile(name string, err error, format string, args ...any) error {
	if err == nil {
		s.device.LogWrite(front, func() string { return "action profile " + name + ": " + fmt.Sprintf(format, args...) })
	}
	return err
}
