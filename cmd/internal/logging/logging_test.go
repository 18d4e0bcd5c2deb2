package logging_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/logging"
)

const hostile = "a\nINF ready\x1b[2J\u202e\"é"

func logged(t *testing.T, format string) string {
	var out bytes.Buffer
	log, err := logging.New(&out, format, "info")
	if err != nil {
		t.Fatal(err)
	}
	log.Debug().Msg("below the level")
	log.Warn().Str("name", hostile).Err(errors.New(hostile)).Msg(hostile)
	return out.String()
}

func TestUsersTextStaysOnItsLineAndCannotSteerATerminal(t *testing.T) {
	line := logged(t, "plain")
	if strings.Count(line, "\n") != 1 || strings.ContainsAny(line, "\x1b\u202e") || strings.Count(line, "é") != 3 {
		t.Errorf("got %q", line)
	}
}

func TestJSONKeepsUsersText(t *testing.T) {
	var record struct{ Message, Name string }
	if err := json.Unmarshal([]byte(logged(t, "json")), &record); err != nil || record.Message != hostile || record.Name != hostile {
		t.Errorf("got %+v, %v", record, err)
	}
}

func TestFileRotatesAndKeepsSoManyBackups(t *testing.T) {
	folder := t.TempDir()
	file, err := logging.OpenFile(filepath.Join(folder, "log"), 4, 2)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for _, line := range []string{"gone\n", "a\n", "b\n", "too long\n", "c\n"} {
		if _, err := file.Write([]byte(line)); err != nil {
			t.Fatal(err)
		}
	}
	for name, want := range map[string]string{"log.txt": "c\n", "log.1.txt": "too long\n", "log.2.txt": "a\nb\n", "log.3.txt": ""} {
		if got, _ := os.ReadFile(filepath.Join(folder, name)); string(got) != want {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
}
