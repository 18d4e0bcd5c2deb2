package textfile_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/bmx-switch/bmx/internal/textfile"
)

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const want = "table_add t a # größe 𝄞\n\n\tlast"
	for name, enc := range map[string]encoding.Encoding{
		"UTF-8":             unicode.UTF8,
		"UTF-8 marked":      unicode.UTF8BOM,
		"UTF-16LE marked":   unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE marked":   unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"UTF-32LE marked":   utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
		"UTF-32BE marked":   utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := enc.NewEncoder().Bytes([]byte(strings.ReplaceAll(want, "\n", end)))
			if err != nil {
				t.Fatal(err)
			}
			if got := textfile.Decode(saved); string(got) != want {
				t.Errorf("%s, %q: Decode gives %q", name, end, got)
			}
			got, err := io.ReadAll(textfile.NewReader(iotest.OneByteReader(bytes.NewReader(saved))))
			if err != nil || string(got) != want {
				t.Errorf("%s, %q: a byte at a time gives %q, %v", name, end, got, err)
			}
		}
	}
}

func TestALineArrivesBeforeTheNextIsTyped(t *testing.T) {
	for _, line := range []string{"", "a", "wait"} {
		r, w := io.Pipe()
		go func() { _, _ = io.WriteString(w, line+"\n") }()
		if lines := textfile.NewLines(r); !lines.Scan() || lines.Text() != line {
			t.Errorf("want %q, got %q, %v", line, lines.Text(), lines.Err())
		}
		r.Close()
	}
}

func TestLinesAreNumberedAndBounded(t *testing.T) {
	lines := textfile.NewLines(strings.NewReader("a\r\n\ufeffb\n" + strings.Repeat("x", textfile.MaxLine+1)))
	var got []string
	for lines.Scan() {
		got = append(got, lines.Text())
	}
	if !slices.Equal(got, []string{"a", "b"}) || lines.Number() != 2 {
		t.Errorf("got %q, up to line %d", got, lines.Number())
	}
	if err := lines.Err(); err == nil || !strings.Contains(err.Error(), "line 3") {
		t.Errorf("the long line gives %v", err)
	}
}

func TestReadFileStopsAtItsLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if text, err := textfile.ReadFile(path, 5); err != nil || string(text) != "12345" {
		t.Errorf("at the limit: %q, %v", text, err)
	}
	for _, path := range []string{path, "/dev/zero"} {
		if _, err := textfile.ReadFile(path, 4); !errors.Is(err, textfile.ErrTooLarge) {
			t.Errorf("%s: %v", path, err)
		}
	}
}
