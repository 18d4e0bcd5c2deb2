// Package throttle keeps a source of log lines to a rate, and counts the lines that it turns away.
package throttle

import (
	"sync/atomic"
	"time"
)

// Gate admits a number of lines in each second. It takes no lock and reads no clock, so workers and
// bulk loads may ask it for every line.
type Gate struct {
	perSecond uint64
	report    func(skipped uint64)
	asked     atomic.Uint64 // in this second
	second    *time.Timer
}

// New returns a gate that calls report at the end of each second in which it has skipped lines.
func New(perSecond uint64, report func(skipped uint64)) *Gate {
	g := &Gate{perSecond: perSecond, report: report}
	g.second = time.AfterFunc(time.Hour, g.Flush)
	g.second.Stop()
	return g
}

// Admit reports whether one more line is within the rate.
func (g *Gate) Admit() bool {
	asked := g.asked.Add(1)
	if asked == 1 {
		g.second.Reset(time.Second)
	}
	return asked <= g.perSecond
}

// Flush ends the present second early, so that a log that is about to close has its last report.
func (g *Gate) Flush() {
	if asked := g.asked.Swap(0); asked > g.perSecond {
		g.report(asked - g.perSecond)
	}
}
