package stf

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Case is the path of a script, and that of its program if the user named one.
type Case struct{ Script, Program string }

// FindCases turns arguments into cases. A folder stands for the .stf files under it, and a .json
// file is the program of the cases after it, in place of the one given.
func FindCases(args []string, program string) ([]Case, error) {
	var cases []Case
	for i, arg := range args {
		info, err := os.Stat(arg)
		switch {
		case err == nil && info.IsDir():
			before := len(cases)
			err := filepath.WalkDir(arg+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
				if err == nil && !entry.IsDir() && filepath.Ext(path) == ".stf" {
					cases = append(cases, Case{path, program})
				}
				return err
			})
			if err != nil {
				return nil, err
			}
			if len(cases) == before {
				return nil, fmt.Errorf("there is no .stf file under %s", arg)
			}
		case filepath.Ext(arg) == ".p4" || filepath.Ext(arg) == ".json" && i == len(args)-1:
			return nil, fmt.Errorf("%s is a program, not a case; give its .stf file", arg)
		case filepath.Ext(arg) == ".json":
			program = arg
		default:
			cases = append(cases, Case{arg, program})
		}
	}
	if len(cases) == 0 {
		return nil, errors.New("CASE.stf is missing")
	}
	return cases, nil
}

// FindProgram returns the program that was named, or else the NAME.json beside NAME.stf or
// NAME.ANYTHING.stf.
func (c Case) FindProgram() (string, error) {
	if c.Program != "" {
		return c.Program, nil
	}
	stem := strings.TrimSuffix(c.Script, filepath.Ext(c.Script))
	first := stem + ".json"
	for {
		if _, err := os.Stat(stem + ".json"); err == nil {
			return stem + ".json", nil
		}
		if filepath.Ext(stem) == "" {
			return "", fmt.Errorf("%s: its program %s is not there; compile it with p4c, or name another with --program", c.Script, first)
		}
		stem = strings.TrimSuffix(stem, filepath.Ext(stem))
	}
}
