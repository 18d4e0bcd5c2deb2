// Package progress tells the user what a long command is doing.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/bmx-switch/bmx/internal/printable"
)

const (
	tick = 500 * time.Millisecond
	// patience is the time before the first line in a log, and between two lines.
	patience = 3 * time.Second
)

// Meter shows the current step: on a terminal as one line that changes, and elsewhere as a line
// every few seconds.
type Meter struct {
	out     io.Writer
	columns int // 0 if out is no terminal
	start   time.Time
	done    chan struct{}

	mu    sync.Mutex
	step  string
	shown bool
	last  time.Duration // when a line was last logged
}

// Start returns a meter, which the caller must stop.
func Start(out io.Writer) *Meter {
	m := &Meter{out: out, start: time.Now(), done: make(chan struct{})}
	if f, ok := out.(*os.File); ok {
		m.columns, _, _ = term.GetSize(int(f.Fd()))
	}
	go func() {
		for ticks := time.Tick(tick); ; {
			select {
			case <-ticks:
				m.mu.Lock()
				m.draw()
				m.mu.Unlock()
			case <-m.done:
				return
			}
		}
	}()
	return m
}

// Step says what has just begun.
func (m *Meter) Step(text string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.step, m.shown = printable.String(text), false
	m.draw()
}

func (m *Meter) draw() {
	switch elapsed := time.Since(m.start); {
	case m.step == "":
	case m.columns > 0:
		fmt.Fprintf(m.out, "\r%.*s\x1b[K", m.columns-1, fmt.Sprintf("%3.0fs %s", elapsed.Seconds(), m.step))
	case !m.shown && elapsed-m.last > patience:
		fmt.Fprintf(m.out, "%3.0fs %s\n", elapsed.Seconds(), m.step)
		m.shown, m.last = true, elapsed
	}
}

// Stop clears the line.
func (m *Meter) Stop() {
	close(m.done)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.step = ""
	if m.columns > 0 {
		fmt.Fprint(m.out, "\r\x1b[K")
	}
}
