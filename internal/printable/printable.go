// Package printable keeps users' text, such as a name in a program, from starting a line in a log
// or steering a terminal.
package printable

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// String returns text with control characters and broken UTF-8 written as Go escapes.
func String(text string) string {
	if !strings.ContainsFunc(text, unprintable) {
		return text
	}
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if !unprintable(r) {
			out.WriteString(text[:size])
		} else {
			quoted := strconv.Quote(text[:size])
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return out.String()
}

func unprintable(r rune) bool { return !strconv.IsPrint(r) || r == utf8.RuneError }
