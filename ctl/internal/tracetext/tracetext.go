// Package tracetext writes a packet's trace for people to read.
package tracetext

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/trace"
)

// Write writes the events, all in one call of w. What the architecture sets in a row shares a line.
func Write(w io.Writer, events []trace.Event) error {
	var text strings.Builder
	for i := 0; i < len(events); i++ {
		event := events[i]
		for ; byArchitecture(event) && i+1 < len(events) && byArchitecture(events[i+1]); i++ {
			event.Fields = slices.Concat(event.Fields, events[i+1].Fields)
		}
		text.WriteString(Line(event) + "\n")
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func byArchitecture(e trace.Event) bool { return e.Kind == trace.Set && e.Name == "" && e.Source == "" }

// Line describes one event, indented under the stage, state or table that it belongs to.
func Line(e trace.Event) string {
	var text string
	switch e.Kind {
	case trace.Stage:
		text = "  " + e.Name
	case trace.State:
		text = "    state " + e.Name
	case trace.Extract:
		text = "      extract " + e.Name + fields(": ", e.Name+".", e.Fields, "")
	case trace.Emit:
		text = "    emit " + e.Name + fields(": ", e.Name+".", e.Fields, "")
	case trace.ParserError:
		text = "      parser error " + e.Name
	case trace.Condition:
		text = "    if " + e.Name + ": " + e.Result
	case trace.Table:
		text = "    table " + e.Name + fields(" [", "", e.Fields, "]") + ": " + e.Result
		if e.Entry != nil {
			text += fmt.Sprintf(" entry %d [%s]", e.Entry.Handle, e.Entry.Key)
		}
	case trace.Action:
		text = "      action " + e.Name + "(" + fields("", "", e.Fields, "") + ")"
	case trace.Set:
		text = "        " + shortened(e.Name) + fields("  -> ", "", e.Fields, "")
		if e.Name == "" {
			text = "    set" + fields(" ", "standard_metadata.", e.Fields, "")
		}
	case trace.Fate:
		text = "  => " + e.Name
		if e.Result != "" {
			text += ": " + e.Result
		}
	default:
		text = fmt.Sprintf("    %s %s%s %s", e.Kind, e.Name, fields(": ", "", e.Fields, ""), e.Result)
	}
	if e.Source != "" {
		text += "  (" + e.Source + ")"
	}
	return printable.String(text)
}

// shortened cuts a statement, such as a checksum's list of fields, that would bury its result.
func shortened(statement string) string {
	const most = 60
	if runes := []rune(statement); len(runes) > most {
		return string(runes[:most-3]) + "..."
	}
	return statement
}

func fields(before, prefix string, list []trace.Field, after string) string {
	if len(list) == 0 {
		return ""
	}
	words := make([]string, len(list))
	for i, f := range list {
		words[i] = strings.TrimPrefix(f.Name, prefix) + "=" + notation.Value(f.Name, f.Width, f.Value)
	}
	return before + strings.Join(words, " ") + after
}
