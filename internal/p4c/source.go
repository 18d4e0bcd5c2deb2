package p4c

import (
	"bytes"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// maxIncludes ends the search among files that include each other by ever longer paths.
const maxIncludes = 1000

// sourceFile is P4 without its comments, with each line where it was.
type sourceFile struct {
	path string
	text []byte
}

// readWithIncludes returns a file and those that it includes from beside it.
func readWithIncludes(path string) ([]sourceFile, error) {
	comment := regexp.MustCompile(`//.*|(?s:/\*.*?\*/)`)
	include := regexp.MustCompile(`#\s*include\s*"([^"]+)"`)
	files, seen := []sourceFile{{path: path}}, map[string]bool{path: true}
	for i := 0; i < min(len(files), maxIncludes); i++ {
		text, err := textfile.ReadFile(files[i].path, program.MaxFileSize)
		if err != nil && i == 0 { // p4c may find another in its own folders, and says so if not
			return nil, err
		}
		files[i].text = comment.ReplaceAllFunc(text, func(c []byte) []byte {
			return []byte(" " + strings.Repeat("\n", bytes.Count(c, []byte("\n"))))
		})
		for _, match := range include.FindAllSubmatch(files[i].text, -1) {
			if next := filepath.Join(filepath.Dir(files[i].path), string(match[1])); !seen[next] {
				files, seen[next] = append(files, sourceFile{path: next}), true
			}
		}
	}
	return files, nil
}

// lostProperties warns of the tables' properties that p4c drops in silence. Only the source shows them.
func lostProperties(files []sourceFile) (warnings []error) {
	for _, p := range []program.Property{program.Implementation, program.DirectCounter, program.IdleTimeout} {
		dropped := regexp.MustCompile(`\b` + p.Dropped + `\s*=`)
		kept := regexp.MustCompile(`\b` + p.Kept + `\s*=`)
		for _, f := range files {
			for _, at := range dropped.FindAllIndex(f.text, -1) {
				if !kept.Match(propertiesAround(f.text, at[0])) {
					warnings = append(warnings, fmt.Errorf("%s:%d: %s", f.path, 1+bytes.Count(f.text[:at[0]], []byte("\n")), p.Remedy()))
				}
			}
		}
	}
	return warnings
}

// propertiesAround returns the text from the start of the table that an offset is in to the next table.
func propertiesAround(text []byte, offset int) []byte {
	start, end := 0, len(text)
	for _, at := range regexp.MustCompile(`\btable\s`).FindAllIndex(text, -1) {
		if at[0] < offset {
			start = at[0]
		} else {
			end = min(end, at[0])
		}
	}
	return text[start:end]
}

// remedyFor returns the way round one of p4c's errors about valid PSA, or nothing.
func remedyFor(cause string) string {
	if strings.Contains(cause, ".pack") && strings.Contains(cause, "within a deparser") {
		return "; declare the Digest and call pack in the ingress control instead"
	}
	return ""
}
