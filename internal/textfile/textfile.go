// Package textfile turns the text that users save, on any system, into UTF-8 with "\n" line ends.
// It understands byte-order marks, UTF-16 and UTF-32, and "\r\n" or "\r". Other bytes pass
// unchanged, so a comment in Latin-1 does no harm.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// ErrTooLarge is what ReadFile wraps when a file is past its limit.
var ErrTooLarge = errors.New("the file is too large")

const byteOrderMark = "\ufeff"

// detect returns the encoding of a text that starts with head, which is nil for UTF-8, and the
// length of its byte-order mark.
func detect(head []byte) (encoding.Encoding, int) {
	little := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	big := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	has := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch {
	case has(byteOrderMark):
		return nil, 3
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case has("\xff\xfe"):
		return little, 2
	case has("\xfe\xff"):
		return big, 2
	// Every format that bmx reads starts with ASCII, which gives away UTF-16 that has no mark.
	case len(head) >= 2 && head[0] != 0 && head[1] == 0:
		return little, 0
	case len(head) >= 2 && head[0] == 0 && head[1] != 0:
		return big, 0
	}
	return nil, 0
}

// Decode returns data as UTF-8 with "\n" line ends. The result may share data's memory.
func Decode(data []byte) []byte {
	if enc, mark := detect(data); enc == nil && bytes.IndexByte(data, '\r') < 0 {
		return data[mark:]
	}
	text, _ := io.ReadAll(NewReader(bytes.NewReader(data))) // memory cannot fail, and bad code units become U+FFFD
	return text
}

// ReadFile reads and decodes a file of at most limit bytes. The file may be a pipe.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	tooLarge := fmt.Errorf("%s: %w: the limit is %d MiB", path, ErrTooLarge, limit>>20)
	var data bytes.Buffer
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
		if info.Size() > limit {
			return nil, tooLarge
		}
		data.Grow(int(info.Size()) + bytes.MinRead)
	}
	if _, err := data.ReadFrom(io.LimitReader(f, limit+1)); err != nil {
		return nil, err
	}
	if int64(data.Len()) > limit {
		return nil, tooLarge
	}
	return Decode(data.Bytes()), nil
}

// NewReader decodes r as it is read. It waits for no more input than it needs, so r may be a
// terminal or a pipe.
func NewReader(r io.Reader) io.Reader { return &reader{source: r} }

type reader struct {
	source  io.Reader
	started bool
	afterCR bool
}

func (r *reader) start() error {
	buffered := bufio.NewReader(r.source)
	first, err := buffered.Peek(1)
	if err != nil {
		return err
	}
	need := 4
	if first[0] == '\n' {
		need = min(need, buffered.Buffered()) // a user may have typed nothing more
	} else if first[0] != 0 && first[0] < 0x80 {
		need = 2
	}
	head, err := buffered.Peek(need)
	if err != nil && err != io.EOF {
		return err
	}
	enc, mark := detect(head)
	_, _ = buffered.Discard(mark) // these bytes are buffered
	r.source, r.started = buffered, true
	if enc != nil {
		r.source = transform.NewReader(buffered, enc.NewDecoder())
	}
	return nil
}

func (r *reader) Read(p []byte) (int, error) {
	if !r.started {
		if err := r.start(); err != nil {
			return 0, err
		}
	}
	for {
		n, err := r.source.Read(p)
		if !r.afterCR && bytes.IndexByte(p[:n], '\r') < 0 {
			return n, err
		}
		kept := p[:0]
		for _, c := range p[:n] {
			if c == '\r' {
				kept = append(kept, '\n')
			} else if c != '\n' || !r.afterCR {
				kept = append(kept, c)
			}
			r.afterCR = c == '\r'
		}
		if len(kept) > 0 || n == 0 || err != nil {
			return len(kept), err
		}
	}
}
