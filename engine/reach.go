package engine

import (
	"fmt"
	"slices"
)

// DropPort says that the architecture drops what a program sends to that number.
func (b *Builder) DropPort(port uint32) { b.layout.dropPorts = append(b.layout.dropPorts, port) }

// CheckPort returns why the program cannot unicast to a port with that number, or nil.
func (p *Program) CheckPort(port uint32) error {
	l := &p.fast.layout
	switch {
	case slices.Contains(l.dropPorts, port):
		return fmt.Errorf("the program cannot send to port %d, since that number drops a packet", port)
	case slices.Contains(l.virtualPorts, port):
		return fmt.Errorf("the program cannot send to port %d, since %s gives that number a meaning of its own", port, p.architecture.Name())
	case l.portBits > 0 && port>>l.portBits != 0:
		return fmt.Errorf("the program cannot send to port %d, since its port numbers have %d bits", port, l.portBits)
	}
	return nil
}
