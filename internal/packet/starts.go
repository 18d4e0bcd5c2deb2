package packet

import "github.com/bmx-switch/bmx/internal/lane"

// StartsAddress returns the address of a word for each frame that holds its Start, for machine code.
func (p *Pool) StartsAddress() uint64 { return lane.Address(&p.starts[0]) }
