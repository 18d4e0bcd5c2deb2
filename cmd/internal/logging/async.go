package logging

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"time"
)

const (
	// patience is how long a writer waits for its line to be taken, and Drain for any line.
	patience = 500 * time.Millisecond
	// maxBacklog is how many bytes wait for a reader that has stalled.
	maxBacklog = 1 << 20
)

// AsyncWriter stands between a switch and the pipe or file that takes its output, so that neither a reader
// that stalls nor a full disk stops the switch. A Write is one line or more, and never fails.
type AsyncWriter struct {
	// Failed, if set, is told of the first error after a write that worked.
	Failed func(err error)
	// Resumed, if set, may write to w when it takes lines again, and is told why some were lost.
	Resumed func(w io.Writer, what string)

	w       io.Writer
	mu      sync.Mutex
	backlog []line
	size    int
	stalled bool // nobody waits until the backlog has gone
	lost    int
	cause   error // of the last write
}

type line struct {
	text    []byte
	written chan struct{}
}

// NewAsyncWriter returns a writer that passes its lines on to w.
func NewAsyncWriter(w io.Writer) *AsyncWriter { return &AsyncWriter{w: w} }

// Write returns once p is written, as long as the reader keeps up, so that a crash loses no line.
func (a *AsyncWriter) Write(p []byte) (int, error) {
	a.mu.Lock()
	if a.size > maxBacklog {
		a.lost++
		a.mu.Unlock()
		return len(p), nil
	}
	l := line{bytes.Clone(p), make(chan struct{})}
	a.backlog, a.size = append(a.backlog, l), a.size+len(p)
	if len(a.backlog) == 1 {
		go a.writeBacklog()
	}
	stalled := a.stalled
	a.mu.Unlock()
	if !stalled && !l.wait() {
		a.mu.Lock()
		a.stalled = len(a.backlog) > 0
		a.mu.Unlock()
	}
	return len(p), nil
}

func (l line) wait() (written bool) {
	select {
	case <-l.written:
		return true
	case <-time.After(patience):
		return false
	}
}

func (a *AsyncWriter) oldest() (l line, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.backlog) == 0 {
		return l, false
	}
	return a.backlog[0], true
}

// writeBacklog runs while there is a backlog.
func (a *AsyncWriter) writeBacklog() {
	for more := true; more; {
		l, _ := a.oldest()
		_, err := a.w.Write(l.text)
		a.account(err)
		a.mu.Lock()
		a.backlog, a.size = a.backlog[1:], a.size-len(l.text)
		more = len(a.backlog) > 0
		a.stalled = a.stalled && more
		a.mu.Unlock()
		close(l.written)
	}
}

// account reports the start of a run of lost lines, and its end.
func (a *AsyncWriter) account(err error) {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	a.mu.Lock()
	before, lost := a.cause, 0
	a.cause = err
	if err != nil {
		a.lost++
	} else if before != nil || len(a.backlog) == 1 {
		lost, a.lost = a.lost, 0
	}
	a.mu.Unlock()
	if err != nil && before == nil && a.Failed != nil {
		a.Failed(err)
	}
	if lost > 0 && a.Resumed != nil {
		a.Resumed(a.w, fmt.Sprintf("%d lines of output were lost: %v", lost, cmp.Or(before, errors.New("nobody read them"))))
	}
}

// Drain waits for the backlog, as long as its reader goes on reading.
func (a *AsyncWriter) Drain() {
	for {
		l, ok := a.oldest()
		if !ok || !l.wait() {
			return
		}
	}
}
