package engine

import (
	"errors"
	"io"

	"github.com/bmx-switch/bmx/jit"
)

// WriteIR lists the compiler's form of the program after a pass, or with no name after all of them.
func (p *Program) WriteIR(w io.Writer, after string) error {
	return p.withCode(func(c *jit.Code) error { return c.WriteIR(w, after) })
}

// WriteAssembly lists the program's machine code.
func (p *Program) WriteAssembly(w io.Writer) error {
	return p.withCode(func(c *jit.Code) error { return c.WriteAssembly(w) })
}

func (p *Program) withCode(use func(*jit.Code) error) error {
	p.owner.mu.Lock()
	code := p.fast.code
	p.owner.mu.Unlock()
	if code == nil {
		return errors.New("the program has been replaced")
	}
	return use(code)
}
