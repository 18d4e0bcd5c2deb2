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

// Outlet stands between a switch and the pipe or file that takes its output, so that neither a reader
// that stalls nor a full disk stops the switch. A Write is one line or more, and never fails.
type Outlet struct {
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

// NewOutlet returns an outlet to w.
func NewOutlet(w io.Writer) *Outlet { return &Outlet{w: w} }

// Write returns once p is written, as long as the reader keeps up, so that a crash loses no line.
func (o *Outlet) Write(p []byte) (int, error) {
	o.mu.Lock()
	if o.size > maxBacklog {
		o.lost++
		o.mu.Unlock()
		return len(p), nil
	}
	l := line{bytes.Clone(p), make(chan struct{})}
	o.backlog, o.size = append(o.backlog, l), o.size+len(p)
	if len(o.backlog) == 1 {
		go o.pour()
	}
	stalled := o.stalled
	o.mu.Unlock()
	if !stalled && !l.wait() {
		o.mu.Lock()
		o.stalled = len(o.backlog) > 0
		o.mu.Unlock()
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

func (o *Outlet) oldest() (l line, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.backlog) == 0 {
		return l, false
	}
	return o.backlog[0], true
}

// pour runs while there is a backlog.
func (o *Outlet) pour() {
	for more := true; more; {
		l, _ := o.oldest()
		_, err := o.w.Write(l.text)
		o.account(err)
		o.mu.Lock()
		o.backlog, o.size = o.backlog[1:], o.size-len(l.text)
		more = len(o.backlog) > 0
		o.stalled = o.stalled && more
		o.mu.Unlock()
		close(l.written)
	}
}

// account reports the start of a run of lost lines, and its end.
func (o *Outlet) account(err error) {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	o.mu.Lock()
	before, lost := o.cause, 0
	o.cause = err
	if err != nil {
		o.lost++
	} else if before != nil || len(o.backlog) == 1 {
		lost, o.lost = o.lost, 0
	}
	o.mu.Unlock()
	if err != nil && before == nil && o.Failed != nil {
		o.Failed(err)
	}
	if lost > 0 && o.Resumed != nil {
		o.Resumed(o.w, fmt.Sprintf("%d lines of output were lost: %v", lost, cmp.Or(before, errors.New("nobody read them"))))
	}
}

// Drain waits for the backlog, as long as its reader goes on reading.
func (o *Outlet) Drain() {
	for {
		l, ok := o.oldest()
		if !ok || !l.wait() {
			return
		}
	}
}
