package savedstate

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"
)

// A record travels as a line: its kind, its payload and a checksum, with a space between them. Bytes are
// in base64, because Thrift's clients take the whole file for a text. The checksum covers every line so
// far, so damage is found before a line is read, and so is a line that is missing or out of place.

// firstLine has the form that format 1 had, so that an older release can say why it does not read the file.
const firstLine = `{"format":"bmx-state","version":2}` + "\n"

const (
	checksumFormat = " %016x\n"
	checksumSize   = 18
	maxLine        = 64 << 20 // of a large value set, or of the multicast groups
)

var errCutShort = errors.New("the saved state is cut short; save it again")

func isBytes(kind string) bool {
	switch kind {
	case kindProgram, kindAnnex, kindMembers, kindGroups, kindDefault, kindEntries, kindCells, kindCounts:
		return true
	}
	return false
}

// Writer is a Sink that writes lines. It flushes them at the end of the head and of each section.
type Writer struct {
	out  *bufio.Writer
	sum  *xxhash.Digest
	line []byte
}

// NewWriter starts a stream.
func NewWriter(w io.Writer) *Writer {
	out := bufio.NewWriterSize(w, 64<<10)
	_, _ = out.WriteString(firstLine) // it fits the buffer
	return &Writer{out: out, sum: xxhash.New()}
}

// Put writes a record.
func (w *Writer) Put(kind string, payload []byte) error {
	w.line = append(append(w.line[:0], kind...), ' ')
	if isBytes(kind) {
		w.line = base64.StdEncoding.AppendEncode(w.line, payload)
	} else {
		w.line = append(w.line, payload...)
	}
	_, _ = w.sum.Write(w.line) // a digest takes everything
	w.line = fmt.Appendf(w.line, checksumFormat, w.sum.Sum64())
	if len(w.line) > maxLine {
		return fmt.Errorf("the %s record is over the limit of %d MiB", kind, maxLine>>20)
	}
	if _, err := w.out.Write(w.line); err != nil || kind != kindEnd && kind != kindPorts {
		return err
	}
	return w.out.Flush()
}

// Checksum returns the checksum of all that has been written.
func (w *Writer) Checksum() uint64 { return w.sum.Sum64() }

// Reader reads lines, and no further than it is asked to.
type Reader struct {
	in            *bufio.Reader
	sum           *xxhash.Digest
	number        int
	line, payload []byte
}

// NewReader starts to read a stream of format 2.
func NewReader(in *bufio.Reader) (*Reader, error) {
	r := &Reader{in: in, sum: xxhash.New()}
	if err := r.readLine(); err != nil {
		return nil, err
	}
	if string(r.line) != firstLine {
		return nil, r.damaged()
	}
	return r, nil
}

// Section gives the records up to the next end to a Sink.
func (r *Reader) Section(to Sink) error { return r.readUpTo(kindEnd, to) }

func (r *Reader) readUpTo(last string, to Sink) error {
	for {
		kind, payload, err := r.next()
		if err != nil {
			return err
		}
		if err := to.Put(kind, payload); err != nil {
			return fmt.Errorf("line %d of the saved state: %w", r.number, err)
		}
		if kind == last {
			return nil
		}
	}
}

func (r *Reader) next() (kind string, payload []byte, err error) {
	if err := r.readLine(); err != nil {
		return "", nil, err
	}
	split := max(0, len(r.line)-checksumSize)
	_, _ = r.sum.Write(r.line[:split]) // a digest takes everything
	if string(r.line[split:]) != fmt.Sprintf(checksumFormat, r.sum.Sum64()) {
		return "", nil, r.damaged()
	}
	name, payload, _ := bytes.Cut(r.line[:split], []byte(" "))
	kind = string(name)
	if !isBytes(kind) {
		return kind, payload, nil
	}
	if r.payload, err = base64.StdEncoding.AppendDecode(r.payload[:0], payload); err != nil {
		return "", nil, r.damaged()
	}
	return kind, r.payload, nil
}

func (r *Reader) readLine() error {
	r.line = r.line[:0]
	r.number++
	for len(r.line) <= maxLine {
		piece, err := r.in.ReadSlice('\n')
		r.line = append(r.line, piece...)
		if errors.Is(err, io.EOF) {
			return errCutShort
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
	return r.damaged()
}

func (r *Reader) damaged() error {
	return fmt.Errorf("line %d of the saved state is damaged, since its checksum is wrong; use another copy, or save it again", r.number)
}
