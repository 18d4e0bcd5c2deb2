package textfile

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
)

// MaxLine is the most bytes that a line may have.
const MaxLine = 4 << 20

// Lines reads a text line by line, in constant memory.
type Lines struct {
	scanner *bufio.Scanner
	number  int
}

// NewLines decodes r as NewReader does.
func NewLines(r io.Reader) *Lines {
	scanner := bufio.NewScanner(NewReader(r))
	scanner.Buffer(make([]byte, 64<<10), MaxLine+1)
	return &Lines{scanner: scanner}
}

// Scan moves to the next line. It returns false at the end, or after an error.
func (l *Lines) Scan() bool {
	if !l.scanner.Scan() {
		return false
	}
	l.number++
	return true
}

// Text returns the line without its end. It drops the byte-order mark that joining two files leaves.
func (l *Lines) Text() string { return strings.TrimPrefix(l.scanner.Text(), byteOrderMark) }

// Number returns the number of the line, counted from 1.
func (l *Lines) Number() int { return l.number }

// Err returns what stopped Scan, or nil at the end of the text.
func (l *Lines) Err() error {
	err := l.scanner.Err()
	if errors.Is(err, bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d MiB; is this a text file?", l.number+1, MaxLine>>20)
	}
	return err
}
