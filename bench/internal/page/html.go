package page

import (
	_ "embed"
	"html/template"
	"io"
)

//go:embed page.html
var layout string

// WriteHTML writes one page that needs no other file, and has no script.
func (p Page) WriteHTML(w io.Writer) error {
	t, err := template.New("page").Funcs(template.FuncMap{
		"text": printable,
		"svg":  func(p Plot) template.HTML { return template.HTML(p.SVG()) }, // SVG escapes its own text
	}).Parse(layout)
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}
