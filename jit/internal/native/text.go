package native

import (
	"fmt"
	"io"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/jit/internal/native/amd64"
)

// text is machine code in memory that can run, and that can no longer be written. The memory is freed
// when the text is.
type text struct{ code []byte }

func newText(code []byte) (*text, error) {
	memory, err := unix.Mmap(-1, 0, len(code)+1, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("mapping %d bytes for machine code: %w", len(code), err)
	}
	t := &text{memory[:copy(memory, code)]}
	runtime.AddCleanup(t, func(memory []byte) { _ = unix.Munmap(memory) }, memory)
	if err := unix.Mprotect(memory, unix.PROT_READ|unix.PROT_EXEC); err != nil {
		return nil, fmt.Errorf("the kernel refuses executable memory: %w", err)
	}
	return t, nil
}

func (t *text) address(offset int) uint64 { return lane.Address(&t.code[0]) + uint64(offset) }

// listing disassembles a stage, with where each part comes from.
func (s *stage) listing() string {
	var out strings.Builder
	comments := s.comments
	for at := 0; at < len(s.text.code); {
		for ; len(comments) > 0 && comments[0].Offset <= at; comments = comments[1:] {
			if len(comments) == 1 || comments[1].Offset > at {
				fmt.Fprintf(&out, "; %s\n", printable.String(comments[0].Text))
			}
		}
		instruction, length := amd64.Disassemble(s.text.code[at:], at)
		fmt.Fprintf(&out, "%#8x  %s\n", at, instruction)
		at += length
	}
	runtime.KeepAlive(s)
	return out.String()
}

// writePerfMap names each part of a stage, in the format of /tmp/perf-PID.map.
func (s *stage) writePerfMap(w io.Writer) error {
	var out strings.Builder
	for i, c := range s.comments {
		end := len(s.text.code)
		if i+1 < len(s.comments) {
			end = s.comments[i+1].Offset
		}
		if end > c.Offset {
			fmt.Fprintf(&out, "%x %x %s: %s\n", s.text.address(c.Offset), end-c.Offset, printable.String(s.name), printable.String(c.Text))
		}
	}
	if _, err := io.WriteString(w, out.String()); err != nil {
		return fmt.Errorf("writing the map for perf: %w", err)
	}
	return nil
}
