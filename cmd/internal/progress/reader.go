package progress

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"time"
)

// longText is the number of lines from which a text is worth a word.
const longText = 10000

// Reader says, each second, how much of a long text has been read.
type Reader struct {
	text       io.Reader
	say        func(status string)
	lines      int
	read, size int64 // size is 0 if it is not known
	start, due time.Time
}

// NewReader reads text. If that is a regular file, the status has a percentage.
func NewReader(text io.Reader, say func(status string)) *Reader {
	r := &Reader{text: text, say: say, start: time.Now()}
	if file, ok := text.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			r.size = info.Size()
		}
	}
	return r
}

func (r *Reader) Read(p []byte) (int, error) {
	if r.lines >= longText && time.Now().After(r.due) {
		r.due = time.Now().Add(time.Second)
		if r.size > 0 {
			r.say(fmt.Sprintf("%d lines so far, %d%%", r.lines, min(100*r.read/r.size, 100)))
		} else {
			r.say(fmt.Sprintf("%d lines so far", r.lines))
		}
	}
	n, err := r.text.Read(p)
	r.read += int64(n)
	r.lines += bytes.Count(p[:n], []byte("\n"))
	return n, err
}

// Finish gives the total, if the text was long.
func (r *Reader) Finish() {
	if r.lines >= longText {
		r.say(fmt.Sprintf("%d lines in %.1f s", r.lines, time.Since(r.start).Seconds()))
	}
}
