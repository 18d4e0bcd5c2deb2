// Package outline describes a program for people: as a summary, and as a drawing in Graphviz's dot.
package outline

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// Summary counts a program's parts, and lists its tables with the structure that each gets.
func Summary(w io.Writer, p *program.Model) error {
	states := 0
	for _, parser := range p.Parsers {
		states += len(parser.States)
	}
	var parts []string
	for _, part := range []struct {
		n    int
		noun string
	}{
		{len(p.Headers), "header"}, {states, "parser state"}, {len(p.Tables), "table"}, {len(p.Actions), "action"},
		{len(p.Counters), "counter"}, {len(p.Meters), "meter"}, {len(p.Registers), "register"}, {len(p.Externs), "extern"},
	} {
		if part.n == 1 {
			parts = append(parts, "1 "+part.noun)
		} else if part.n > 1 {
			parts = append(parts, fmt.Sprintf("%d %ss", part.n, part.noun))
		}
	}
	columns := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, strings.Join(parts, ", "))
	if len(p.Tables) > 0 {
		fmt.Fprintln(columns, "\nTABLE\tMATCH\tSIZE\tSTRUCTURE\tKEY")
	}
	for _, t := range p.Tables {
		kind, key := string(t.Kind), strings.Join(keys(t), ", ")
		if len(t.Keys) == 0 {
			kind, key = "-", "-"
		}
		fmt.Fprintf(columns, "%s\t%s\t%d\t%s\t%s\n", cell(t.Name), kind, t.Size, table.Structure(t), cell(key))
	}
	return columns.Flush()
}

func cell(text string) string { return printable.String(strings.ReplaceAll(text, "\t", " ")) }

func keys(t *program.Table) []string {
	var list []string
	for _, k := range t.Keys {
		list = append(list, fmt.Sprintf("%s: %s<%d>", k.Name, k.Kind, k.Field.Field.Width))
	}
	return list
}
