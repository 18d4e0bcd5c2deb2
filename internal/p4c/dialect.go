package p4c

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
)

// dialect is what p4c must be told about a source file, since it does not look for itself.
type dialect struct {
	backEnd      string // p4c's program for the architecture
	architecture string
	language     []string // flags
}

// dialectOf reads the architecture from the main package, and knows P4-14 by a keyword that only it has.
func dialectOf(files []sourceFile) dialect {
	has := func(pattern string) bool {
		word := regexp.MustCompile(pattern)
		return slices.ContainsFunc(files, func(f sourceFile) bool { return word.Match(f.text) })
	}
	switch {
	case has(`\bV1Switch\b`):
	case has(`\bPSA_Switch\b`):
		return dialect{backEnd: "p4c-bm2-psa", architecture: "psa"}
	case has(`\bheader_type\s+\w+\s*\{|\bcontrol\s+ingress\s*\{`):
		return dialect{backEnd: "p4c-bm2-ss", architecture: "v1model", language: []string{"--std", "p4-14"}}
	}
	return dialect{backEnd: "p4c-bm2-ss", architecture: "v1model"}
}

// command returns the words that compile to the file json, all but the source's path.
func (d dialect) command(json string) ([]string, error) {
	if _, err := exec.LookPath(d.backEnd); err == nil {
		return append([]string{d.backEnd, "-o", json}, d.language...), nil
	}
	if _, err := exec.LookPath("p4c"); err == nil {
		return append([]string{"p4c", "--target", "bmv2", "--arch", d.architecture, "-o", filepath.Dir(json)}, d.language...), nil
	}
	return nil, fmt.Errorf("this is P4 source, and neither %s nor p4c is on the PATH; "+
		"install p4c as https://github.com/p4lang/p4c#getting-started says, or give the .json file that it wrote elsewhere", d.backEnd)
}
