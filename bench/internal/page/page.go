// Package page lays out tables and plots as plain text, Markdown, HTML and SVG. Every string that
// it is given is treated as text, whatever it holds.
package page

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Page is a document.
type Page struct {
	Title    string
	Intro    []string
	Sections []Section
}

// Section is a table with its notes and plots.
type Section struct {
	Title string
	// Columns has the headings. The first column holds names, and the others line up on the right.
	Columns []string
	// EndsInText lines the last column up on the left.
	EndsInText bool
	Rows       [][]string
	Notes      []string
	Plots      []Plot
}

// printable escapes what could start a new line, steer a terminal or make XML ill-formed.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

// WriteText writes the page for a terminal, without its plots.
func (p Page) WriteText(w io.Writer) error {
	var b bytes.Buffer
	for _, line := range append([]string{p.Title}, p.Intro...) {
		fmt.Fprintln(&b, printable(line))
	}
	for _, s := range p.Sections {
		fmt.Fprintf(&b, "\n%s\n", printable(s.Title))
		s.writeAligned(&b)
		for _, note := range s.Notes {
			fmt.Fprintf(&b, "  %s\n", printable(note))
		}
	}
	_, err := b.WriteTo(w)
	return err
}

func (s Section) writeAligned(b *bytes.Buffer) {
	if len(s.Rows) == 0 {
		return
	}
	rows, widths := append([][]string{s.Columns}, s.Rows...), make([]int, len(s.Columns))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(printable(cell)))
		}
	}
	for _, row := range rows {
		line := fmt.Sprintf("  %-*s", widths[0], printable(row[0]))
		for i, cell := range row[1:] {
			width := widths[i+1]
			if s.EndsInText && i+2 == len(row) {
				width = 0
			}
			line += fmt.Sprintf("  %*s", width, printable(cell))
		}
		fmt.Fprintln(b, strings.TrimRight(line, " "))
	}
}

var markup = strings.NewReplacer(`\`, `\\`, "|", `\|`, "*", `\*`, "_", `\_`, "`", "\\`", "[", `\[`, "]", `\]`,
	"<", "&lt;", ">", "&gt;", "&", "&amp;", "#", `\#`)

// WriteMarkdown writes the page as a part of a larger one. It links each plot as plots/NAME.svg,
// unless plots is empty.
func (p Page) WriteMarkdown(w io.Writer, plots string) error {
	var b bytes.Buffer
	text := func(s string) string { return markup.Replace(printable(s)) }
	line := func(cells []string) {
		for _, cell := range cells {
			fmt.Fprintf(&b, "| %s ", text(cell))
		}
		b.WriteString("|\n")
	}
	for _, intro := range p.Intro {
		fmt.Fprintf(&b, "- %s\n", text(intro))
	}
	for _, s := range p.Sections {
		fmt.Fprintf(&b, "\n### %s\n", text(s.Title))
		if len(s.Rows) > 0 {
			b.WriteString("\n")
			line(s.Columns)
			fmt.Fprintf(&b, "|---|%s\n", strings.Repeat("--:|", len(s.Columns)-1))
		}
		for _, row := range s.Rows {
			line(row)
		}
		for _, note := range s.Notes {
			fmt.Fprintf(&b, "\n%s\n", text(note))
		}
		for _, plot := range s.Plots {
			if plots != "" {
				fmt.Fprintf(&b, "\n![%s](%s/%s.svg)\n", text(plot.Title), plots, plot.Name)
			}
		}
	}
	_, err := b.WriteTo(w)
	return err
}

// Number writes a figure with about three significant digits, and commas between thousands.
func Number(v float64) string {
	switch {
	case v < 0:
		return "-" + Number(-v)
	case v == 0:
		return "0"
	case v < 0.1:
		return strconv.FormatFloat(v, 'g', 2, 64)
	case v < 10:
		return fmt.Sprintf("%.2f", v)
	case v < 100:
		return fmt.Sprintf("%.1f", v)
	}
	return grouped(fmt.Sprintf("%.0f", v))
}

// Count writes a whole number with commas between thousands.
func Count[T int | uint64](n T) string { return grouped(fmt.Sprint(n)) }

func grouped(digits string) string {
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
