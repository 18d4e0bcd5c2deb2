package amd64

import (
	"fmt"

	"golang.org/x/arch/x86/x86asm"
)

// Disassemble returns the first instruction of some code as text, and its length. offset is where the
// code starts, and jumps are shown by where they lead.
func Disassemble(code []byte, offset int) (text string, length int) {
	in, err := x86asm.Decode(code, 64)
	if err != nil {
		return fmt.Sprintf("byte %#02x", code[0]), 1
	}
	return x86asm.IntelSyntax(in, uint64(offset), nil), in.Len
}
