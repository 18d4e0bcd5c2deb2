package device

import (
	"errors"
	"net"
)

// ErrTakenOver refuses a request that reaches a switch after another process has taken its place.
var ErrTakenOver = errors.New("another process has taken this switch over; connect again and repeat the request")

// Edit is a request of a controller that is being served. While there is one, nothing saves, resets or
// carries over the state, so whatever the request looks up by name is still in use when it writes there.
//
// Each front serves all its requests in one call of Device.Edit, at the place where it dispatches them.
// A new command or method therefore has nothing to remember.
type Edit struct{ device *Device }

// Edit serves a request. Any number may run at once, and they do not nest.
func (d *Device) Edit(serve func(Edit) error) error {
	d.editing.RLock()
	defer d.editing.RUnlock()
	if d.takenOver {
		return ErrTakenOver
	}
	return serve(Edit{d})
}

// Suspend runs f outside the edit, so that f may wait for a client or call Alone. What was looked up
// before may have been replaced afterwards: it is still good for reading, but not for writing.
func (e Edit) Suspend(f func() error) error {
	e.device.editing.RUnlock()
	defer e.device.editing.RLock()
	return f()
}

// Err returns ErrTakenOver if that has happened while the edit was suspended.
func (e Edit) Err() error {
	if e.device.takenOver {
		return ErrTakenOver
	}
	return nil
}

// Alone runs f while no edit does, so that f finds entries, groups and members that agree, and misses
// no write. Packets do not wait for it. A front takes its own locks inside Edit or Alone, never around them.
func (d *Device) Alone(f func() error) error {
	d.editing.Lock()
	defer d.editing.Unlock()
	if d.takenOver {
		return ErrTakenOver
	}
	return f()
}

// Retire runs handOver alone. If that succeeds, the state belongs to another process, and every later
// request is refused.
func (d *Device) Retire(handOver func() error) error {
	return d.Alone(func() error {
		err := handOver()
		d.takenOver = err == nil
		return err
	})
}

// OnSuccessor says what serves a process that wants to take the switch over. Without it, none can.
func (d *Device) OnSuccessor(serve func(*net.UnixConn)) { d.successor.Store(&serve) }

// ServeSuccessor is for the control socket.
func (d *Device) ServeSuccessor(conn net.Conn) {
	if unix, local := conn.(*net.UnixConn); local && d.successor.Load() != nil {
		(*d.successor.Load())(unix)
	}
}
