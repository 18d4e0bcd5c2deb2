package bmxctl

import (
	"fmt"
	"io"
	"os"
	"time"
)

// progress shows on standard error how far a long load is. A nil progress shows nothing.
type progress struct {
	source     io.Reader
	read, size int64 // size is 0 for a pipe
	terminal   bool
	start, due time.Time
	onScreen   bool
}

// A load shows nothing until it has this many lines and has taken this long.
const (
	longLoad      = 10000
	progressDelay = 500 * time.Millisecond
)

// newProgress returns nil where nobody would see the progress.
func newProgress(script *os.File, always bool) *progress {
	p := &progress{terminal: isTerminal(os.Stderr), start: time.Now()}
	if !always && !p.terminal {
		return nil
	}
	p.due = p.start.Add(progressDelay)
	if info, err := script.Stat(); err == nil && info.Mode().IsRegular() {
		p.size = info.Size()
	}
	return p
}

func (p *progress) watch(script io.Reader) io.Reader {
	if p == nil {
		return script
	}
	p.source = script
	return p
}

func (p *progress) Read(buffer []byte) (int, error) {
	n, err := p.source.Read(buffer)
	p.read += int64(n)
	return n, err
}

func (p *progress) show(lines int) {
	now := time.Now()
	if p == nil || lines < longLoad || now.Before(p.due) {
		return
	}
	text := fmt.Sprintf("%d lines, %.0f a second", lines, float64(lines)/now.Sub(p.start).Seconds())
	if p.size > 0 {
		text = fmt.Sprintf("%3d%%: %s", min(100*p.read/p.size, 100), text)
	}
	if p.terminal {
		p.due, p.onScreen = now.Add(100*time.Millisecond), true
		fmt.Fprint(os.Stderr, "\r\x1b[K", text)
	} else {
		p.due = now.Add(time.Second)
		fmt.Fprintln(os.Stderr, text)
	}
}

// clear makes room for other text.
func (p *progress) clear() {
	if p != nil && p.onScreen {
		p.onScreen = false
		fmt.Fprint(os.Stderr, "\r\x1b[K")
	}
}

func (p *progress) finish(lines int) {
	if p == nil || lines < longLoad {
		return
	}
	p.clear()
	took := time.Since(p.start).Seconds()
	fmt.Fprintf(os.Stderr, "%d lines in %.2f s, %.0f a second\n", lines, took, float64(lines)/took)
}
