package ctlwire

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The commands whose argument is a file, or a command line, of the client's.
const (
	LoadProgram  = "load_new_config_file"
	SaveProgram  = "write_config_to_file"
	SaveState    = "serialize_state"
	Apply        = "apply"
	Reload       = "reload"
	RestoreState = "restore_state"
	Shell        = "shell"
)

// Split appends the words of a command to dst. A comment starts with # or //, except that a file's
// name may hold them. As in bmv2's prompt, a leading ? means help and a leading ! means shell.
func Split(dst []string, line string) []string {
	hashed := strings.IndexByte(line, '#') >= 0
	word, line := NextWord(line)
	paths := TakesFile(word)
	switch {
	case strings.HasPrefix(word, "?"):
		dst, word = append(dst, "help"), word[1:]
	case strings.HasPrefix(word, "!"):
		dst, word = append(dst, Shell), word[1:]
	}
	for ; word != "" || line != ""; word, line = NextWord(line) {
		comment := -1
		if hashed {
			comment = strings.IndexByte(word, '#')
		}
		switch {
		case comment == 0 || !paths && strings.HasPrefix(word, "//"):
			return dst
		case comment > 0 && !paths:
			return append(dst, word[:comment])
		case word != "":
			dst = append(dst, word)
		}
	}
	return dst
}

// TakesFile reports whether a command's argument is a file of the client's.
func TakesFile(command string) bool {
	switch command {
	case LoadProgram, SaveProgram, SaveState, Apply, Reload, RestoreState:
		return true
	}
	return false
}

// The flags that may stand beside a file.
const (
	DryRun    = "--dry-run"
	AllowLoss = "--allow-loss"
)

// FileArguments reads the words after a command that takes a file and some of those flags.
func FileArguments(args []string, known ...string) (path string, flags map[string]bool) {
	flags = map[string]bool{}
	var words []string
	for _, word := range args {
		if slices.Contains(known, word) {
			flags[word] = true
		} else {
			words = append(words, word)
		}
	}
	return strings.Join(words, " "), flags
}

// NextWord returns the first word of the text, and what follows it.
func NextWord(text string) (word, rest string) {
	start := 0
	for i := 0; i < len(text); {
		if text[i] > ' ' && text[i] < utf8.RuneSelf {
			i++
			continue
		}
		size, blank := 1, text[i] == ' ' || text[i] >= '\t' && text[i] <= '\r'
		if text[i] >= utf8.RuneSelf {
			var r rune
			r, size = utf8.DecodeRuneInString(text[i:])
			// Files that were joined have byte-order marks in the middle.
			blank = unicode.IsSpace(r) || r == '\ufeff'
		}
		if blank && i > start {
			return text[start:i], text[i:]
		}
		i += size
		if blank {
			start = i
		}
	}
	return text[start:], ""
}
