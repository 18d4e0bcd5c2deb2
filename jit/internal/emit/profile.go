package emit

import "time"

// idle is the section of time between runs, which is charged to nothing.
const idle = -1

// stopwatch knows which section of the program is running, and since when.
type stopwatch struct {
	running bool
	section int
	since   time.Duration
}

var origin = time.Now()

func (x *Machine) charge(section int) {
	w := &x.watch
	if w.running && w.section == section {
		return
	}
	now := time.Since(origin)
	if w.running {
		x.Profile[w.section].Add(int64(now - w.since))
	}
	*w = stopwatch{section != idle, section, now}
}
