package bench

import (
	"io"

	"github.com/bmx-switch/bmx/bench/internal/page"
	"github.com/bmx-switch/bmx/bench/internal/report"
)

// Report is what a measurement or a comparison found. Programs read it through WriteJSON.
type Report struct {
	content interface {
		Page() page.Page
		WriteJSON(io.Writer) error
	}
}

func wrap(r *report.Report) *Report { return &Report{r} }

// ReadReport opens a measurement that WriteJSON wrote.
func ReadReport(path string) (*Report, error) {
	r, err := report.Read(path)
	if err != nil {
		return nil, err
	}
	return wrap(r), nil
}

// Compare opens two measurements, and sets the figures that they share side by side.
func Compare(before, after string) (*Report, error) {
	first, err := report.Read(before)
	if err != nil {
		return nil, err
	}
	second, err := report.Read(after)
	if err != nil {
		return nil, err
	}
	c, err := report.Compare(first, second)
	if err != nil {
		return nil, err
	}
	return &Report{c}, nil
}

// WriteJSON writes the report in its versioned form.
func (r *Report) WriteJSON(w io.Writer) error { return r.content.WriteJSON(w) }

// WriteText writes tables for a terminal.
func (r *Report) WriteText(w io.Writer) error { return r.content.Page().WriteText(w) }

// WriteHTML writes one self-contained page of tables and plots.
func (r *Report) WriteHTML(w io.Writer) error { return r.content.Page().WriteHTML(w) }

// WriteMarkdown writes the tables, with links to the files of Plots in that folder unless it is empty.
func (r *Report) WriteMarkdown(w io.Writer, plots string) error {
	return r.content.Page().WriteMarkdown(w, plots)
}

// Plots returns each plot as SVG, by its file's name.
func (r *Report) Plots() map[string]string {
	files := map[string]string{}
	for _, s := range r.content.Page().Sections {
		for _, p := range s.Plots {
			files[p.Name+".svg"] = p.SVG()
		}
	}
	return files
}
