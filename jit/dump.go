package jit

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/jit/internal/pass"
	"github.com/bmx-switch/bmx/jit/internal/rodata"
	"github.com/bmx-switch/bmx/jit/internal/specialize"
)

// lowered names, for WriteIR, the program before any pass.
const lowered = "lower"

// WriteIR lists the program as it is after each run of a pass, or after "lower", or with no name as
// the back end was given it. It compiles the program again. The format is for people, and may change.
func (c *Code) WriteIR(w io.Writer, after string) error {
	if after == "" {
		_, err := io.WriteString(w, c.String())
		return err
	}
	if names := append([]string{lowered}, Passes()...); !slices.Contains(names, after) {
		return fmt.Errorf("there is no pass %q; name one of %s", after, strings.Join(names, ", "))
	}
	if slices.Contains(c.options.Skip, after) || after == specializing && c.native == nil {
		return fmt.Errorf("the pass %s does not run with the back end %s", after, c.options.Backend)
	}
	if after == specializing || after != lowered && after != keyless && !slices.Contains(pass.Whole, after) {
		return c.writeSpecialized(w)
	}
	u, err := lowerAll(c.instance, c.options, c.define)
	if err != nil {
		return err
	}
	var out strings.Builder
	if after == lowered || after == keyless {
		fmt.Fprintf(&out, "; after %s\n%v", after, u)
	}
	for _, name := range pass.Whole {
		pass.Run(u, []string{name}, c.options.Skip)
		if name == after {
			fmt.Fprintf(&out, "; after %s\n%v", after, u)
		}
	}
	_, err = io.WriteString(w, out.String())
	return err
}

// writeSpecialized lists the stages that have tables, as they would be compiled now.
func (c *Code) writeSpecialized(w io.Writer) error {
	units, tables := c.specialize(specialize.Glance, new(rodata.Pool))
	var out strings.Builder
	fmt.Fprintf(&out, "; after %s\n", specializing)
	for _, spec := range c.instance.Program.Tables {
		if t := tables[spec]; t != nil {
			fmt.Fprintf(&out, "; table %s: %s\n", printable.String(spec.Name), t.Method)
		}
	}
	for _, u := range units {
		if u != nil {
			out.WriteString(u.String())
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// WriteAssembly lists the machine code that is in use. The format is for people, and may change.
func (c *Code) WriteAssembly(w io.Writer) error {
	if c.native == nil {
		return errors.New("the back end closures makes no machine code")
	}
	return c.native.WriteAssembly(w)
}
