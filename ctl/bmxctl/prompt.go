package bmxctl

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/peterh/liner"

	"github.com/bmx-switch/bmx/ctl/internal/atomicfile"
	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/printable"
)

// prompt runs the lines that the user types, until Ctrl-D.
func (r *runner) prompt(text string) error {
	r.interactive = true
	normal, _ := liner.TerminalMode()
	editor := liner.NewLiner()
	defer editor.Close()
	editing, _ := liner.TerminalMode()
	editor.SetCtrlCAborts(true)
	editor.SetTabCompletionStyle(liner.TabPrints)
	editor.SetWordCompleter(r.completeWord)
	history := historyPath()
	if file, err := os.Open(history); err == nil {
		_, _ = editor.ReadHistory(file) // a damaged history is a shorter one
		_ = file.Close()
	}
	for {
		line, err := editor.Prompt(text)
		switch {
		case errors.Is(err, liner.ErrPromptAborted):
			continue
		case errors.Is(err, io.EOF):
			fmt.Println()
			return nil
		case errors.Is(err, liner.ErrNotTerminalOutput):
			return r.runScript(os.Stdin, nil)
		case err != nil:
			return err
		}
		if strings.TrimSpace(line) != "" {
			editor.AppendHistory(line)
			saveHistory(history, editor)
		}
		// Ctrl-C during a command ends the process, and must leave the terminal usable.
		apply(normal)
		err = r.runScript(strings.NewReader(line), nil)
		apply(editing)
		if err != nil || r.left {
			return err
		}
	}
}

func apply(mode liner.ModeApplier) {
	if mode != nil {
		_ = mode.ApplyMode() // a terminal that refuses is still readable
	}
}

// historyPath returns nothing for a user without a home.
func historyPath() string {
	if dir := os.Getenv("XDG_STATE_HOME"); dir != "" {
		return filepath.Join(dir, "bmx", "history")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "bmx", "history")
	}
	return ""
}

// saveHistory fails silently: the prompt works without it.
func saveHistory(path string, editor *liner.State) {
	if path != "" && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		_ = atomicfile.Write(path, func(w io.Writer) error {
			_, err := editor.WriteHistory(w)
			return err
		})
	}
}

func (r *runner) completeWord(line string, position int) (head string, choices []string, tail string) {
	runes := []rune(line)
	typed := string(runes[:position])
	start := strings.LastIndexAny(typed, " \t") + 1
	if before := strings.Fields(typed[:start]); len(before) == 1 && ctlwire.TakesFile(before[0]) {
		choices, _ = filepath.Glob(typed[start:] + "*")
	} else if choices = complete(r.peer, typed); len(choices) == 1 {
		choices[0] += " "
	}
	return typed[:start], choices, string(runes[position:])
}

// complete asks the switch what the last word of the line could become.
func complete(peer *ctlwire.Peer, line string) []string {
	var text strings.Builder
	if peer.Write(ctlwire.KindComplete, []byte(line)) != nil || (answer{output: &text, data: io.Discard}).read(peer) != nil {
		return nil // the next command reports the lost connection
	}
	return slices.DeleteFunc(strings.Fields(text.String()), func(word string) bool { return printable.String(word) != word })
}
