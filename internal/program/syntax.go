package program

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"unicode/utf8"
)

const compileRemedy = "compile the program with `p4c-bm2-ss -o NAME.json NAME.p4` and give NAME.json"

// parse returns the tree of a JSON text, and the text with spaces in place of its comments.
func parse(text []byte) (tree any, clean []byte, err error) {
	clean, tooDeep := blankComments(text)
	if start := bytes.TrimSpace(clean); len(start) == 0 || start[0] != '{' {
		return nil, nil, notJSON(text)
	}
	if tooDeep >= 0 {
		return nil, nil, fmt.Errorf("%s: the JSON nests deeper than the limit of %d levels; split the expression",
			position(clean, tooDeep), MaxNesting)
	}
	decoder := json.NewDecoder(bytes.NewReader(clean))
	decoder.UseNumber()
	err = decoder.Decode(&tree)
	var syntax *json.SyntaxError
	switch {
	case errors.As(err, &syntax):
		return nil, nil, fmt.Errorf("%s: not valid JSON: %w; compile the program again",
			position(clean, int(syntax.Offset)-1), err)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, nil, fmt.Errorf("%s: the JSON ends too soon; copy or compile the program again", position(clean, len(clean)))
	case err != nil:
		return nil, nil, err
	}
	if rest := bytes.TrimLeft(clean[decoder.InputOffset():], " \t\n\x00\x1a"); len(rest) > 0 {
		return nil, nil, fmt.Errorf("%s: text follows the end of the JSON; give one program a file",
			position(clean, len(clean)-len(rest)))
	}
	return tree, clean, nil
}

// blankComments copies text with its //, /* */ and # comments turned into spaces, so that positions
// stay right. tooDeep is the offset where it first nests past the limit, or -1.
func blankComments(text []byte) (clean []byte, tooDeep int) {
	clean = bytes.Clone(text)
	depth := 0
	for i := 0; i < len(clean); i++ {
		switch clean[i] {
		case '"':
			for i++; i < len(clean) && clean[i] != '"'; i++ {
				if clean[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
			if depth > MaxNesting {
				return clean, i
			}
		case '}', ']':
			depth--
		case '/', '#':
			comment := clean[i : i+commentLength(clean[i:])]
			for j, c := range comment {
				if c != '\n' {
					comment[j] = ' '
				}
			}
			i += max(len(comment)-1, 0)
		}
	}
	return clean, -1
}

func commentLength(text []byte) int {
	opening, closing := 1, "\n"
	if bytes.HasPrefix(text, []byte("/*")) {
		opening, closing = 2, "*/"
	} else if text[0] != '#' && !bytes.HasPrefix(text, []byte("//")) {
		return 0
	}
	if n := bytes.Index(text[opening:], []byte(closing)); n >= 0 {
		return opening + n + len(closing)
	}
	return len(text)
}

func position(text []byte, offset int) string {
	before := text[:min(max(offset, 0), len(text))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("line %d, column %d", bytes.Count(before, []byte("\n"))+1, utf8.RuneCount(line)+1)
}

// notJSON says what a file is instead, where it is one that often lies beside the program.
func notJSON(text []byte) error {
	head := text[:min(len(text), 64<<10)]
	has := func(pattern string) bool { return regexp.MustCompile(`(?m)` + pattern).Match(head) }
	switch {
	case len(bytes.TrimSpace(text)) == 0:
		return errors.New("the file is empty; " + compileRemedy)
	case bytes.HasPrefix(head, []byte("\x1f\x8b")) || bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return errors.New("this is a compressed file, not bmv2 JSON; unpack it first")
	case has(`^\s*(pkg_info|preamble)\s*\{`) || has(`\A\n[^{]{1,200}(v1model|psa)\x12`):
		return errors.New("this is a P4Info file, not bmv2 JSON; give the .json file that p4c wrote beside it")
	case has(`^\s*(#\s*include\s*[<"]|(header|header_type|struct|parser|control)\s+\w+\s*[({])`):
		return errors.New("this is P4 source, not bmv2 JSON; " + compileRemedy)
	case has(`^\s*(table_add|table_set_default|mc_mgrp_create|packet|expect)\s`):
		return errors.New("this is a file of commands or a test script, not bmv2 JSON; give the .json file that p4c wrote as the program")
	}
	return errors.New("this is not bmv2 JSON, which starts with \"{\"; " + compileRemedy)
}

// notProgram does the same for JSON of another kind. It returns nil for a program.
func notProgram(root value) error {
	switch {
	case root.has("header_types") || root.has("pipelines") || root.has("parsers"):
		return nil
	case root.has("pkgInfo") || root.has("pkg_info") || root.has("tables") && root.has("actions"):
		return errors.New("this is a P4Info file, not bmv2 JSON; give the .json file that p4c wrote with -o")
	case root.has("bmv2_json"):
		return errors.New("this is a file of table entries, not bmv2 JSON; give the file that its \"bmv2_json\" names")
	}
	return errors.New("this JSON is not a bmv2 program: it has no header_types, parsers or pipelines; " + compileRemedy)
}
