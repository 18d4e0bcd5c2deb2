// Package doctor says what this kernel and its interfaces can do for a switch, and what to change
// for full speed. Examine changes nothing, and attaches nothing to an interface. Cable sends frames.
package doctor

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
)

// report collects findings, one to a line, each with its remedy below it.
type report struct {
	text    strings.Builder
	changes int

	xdp, multiBuffer, tags bool // what the kernel and the process can do
}

func (r *report) heading(format string, args ...any) {
	if r.text.Len() > 0 {
		r.text.WriteByte('\n')
	}
	fmt.Fprintf(&r.text, format+"\n", args...)
}

func (r *report) line(mark, format string, args ...any) {
	fmt.Fprintf(&r.text, "  %-6s  %s\n", mark, fmt.Sprintf(format, args...))
}

func (r *report) ok(format string, args ...any)   { r.line("ok", format, args...) }
func (r *report) note(format string, args ...any) { r.line("note", format, args...) }

func (r *report) change(remedy, format string, args ...any) {
	r.changes++
	r.line("change", format, args...)
	r.line("", "-> %s", remedy)
}

// setting returns the content of a file of /proc or /sys, or "".
func setting(path string) string {
	data, _ := os.ReadFile(path)
	return strings.TrimSpace(string(data))
}

// Examine writes a report on the kernel and on the named interfaces of the calling thread's network
// namespace. With no names, it takes every Ethernet interface. The error is about the first interface
// that it could not examine; the report is whole all the same.
func Examine(w io.Writer, names ...string) error {
	r := new(report)
	r.examineKernel()
	var first error
	if len(names) == 0 {
		var all []net.Interface
		all, first = net.Interfaces()
		for _, iface := range all {
			if len(iface.HardwareAddr) == 6 {
				names = append(names, iface.Name)
			}
		}
	}
	for _, name := range names {
		if err := r.examineInterface(name); err != nil {
			r.heading("%q", name)
			r.change("name another interface", "%v", err)
			first = cmp.Or(first, fmt.Errorf("interface %q: %w", name, err))
		}
	}
	if r.changes == 0 {
		r.heading("Nothing to change.")
	} else {
		r.heading("Things to change: %d.", r.changes)
	}
	_, err := io.WriteString(w, r.text.String())
	return cmp.Or(first, err)
}
