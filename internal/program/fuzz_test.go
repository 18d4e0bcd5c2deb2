package program_test

import (
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/program/mutate"
)

func FuzzLoad(f *testing.F) {
	seeds := [][]byte{[]byte(old(f))}
	for _, path := range programs(f) {
		text, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		if len(text) < 40<<10 {
			seeds = append(seeds, text)
		}
	}
	for i := range seeds {
		f.Add(uint8(i), []byte{0, byte(7 * i), 0, byte(i), byte(i)}, []byte(nil))
	}
	f.Add(uint8(0), []byte(nil), seeds[0])
	f.Fuzz(func(t *testing.T, seed uint8, edits, text []byte) {
		if len(text) == 0 {
			text = seeds[int(seed)%len(seeds)]
		}
		p, err := program.Load(mutate.JSON(text, edits))
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Errorf("the error is not one line: %q", err)
			}
			return
		}
		if _, err := program.Load(p.JSON); err != nil {
			t.Errorf("the text that the program keeps does not load: %v", err)
		}
		for _, c := range p.Controls {
			passed := map[program.Node]bool{}
			for _, n := range c.Nodes {
				passed[n] = true
				for _, next := range program.Successors(n) {
					if passed[next] {
						t.Errorf("%s leads backwards", program.ObjectOf(n).Name)
					}
				}
			}
		}
	})
}
