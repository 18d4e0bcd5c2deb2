package stf

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bmx-switch/bmx/internal/p4c"
)

// Case is the path of a script, and that of its program if the user named one.
type Case struct{ Script, Program string }

// FindCases turns arguments into cases. A folder stands for the .stf files under it, and a .json or .p4
// file is the program of the cases after it, in place of the one given. With none after it, it stands for
// the cases that are named after it.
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
		case isProgram(arg) && i == len(args)-1:
			own := casesOf(arg)
			if len(own) == 0 {
				return nil, fmt.Errorf("%s is a program, and has no case beside it; give a .stf file after it", arg)
			}
			cases = append(cases, own...)
		case isProgram(arg):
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

func isProgram(path string) bool { return filepath.Ext(path) == ".json" || p4c.IsSource(path) }

// casesOf returns the NAME.stf and NAME.ANYTHING.stf beside a program.
func casesOf(program string) (cases []Case) {
	folder, name := filepath.Split(program)
	stem := strings.TrimSuffix(name, filepath.Ext(name))
	entries, _ := os.ReadDir(filepath.Dir(program)) // a folder that cannot be read has no cases
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), stem+".") && filepath.Ext(entry.Name()) == ".stf" {
			cases = append(cases, Case{folder + entry.Name(), program})
		}
	}
	return cases
}

// FindProgram returns the program that was named, or else the NAME.json or NAME.p4 beside NAME.stf or
// NAME.ANYTHING.stf.
func (c Case) FindProgram() (string, error) {
	if c.Program != "" {
		return c.Program, nil
	}
	stem := strings.TrimSuffix(c.Script, filepath.Ext(c.Script))
	first := stem + ".json"
	for {
		for _, path := range []string{stem + ".json", stem + ".p4"} {
			if _, err := os.Stat(path); err == nil {
				return path, nil
			}
		}
		if filepath.Ext(stem) == "" {
			return "", fmt.Errorf("%s: its program %s is not there; compile it with p4c, or name another with --program", c.Script, first)
		}
		stem = strings.TrimSuffix(stem, filepath.Ext(stem))
	}
}
