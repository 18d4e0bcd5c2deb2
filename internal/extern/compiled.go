package extern

import "github.com/bmx-switch/bmx/internal/lane"

// ConfiguredAddress returns the address of a word that is 0 while no meter has rates. Machine code
// reads it to leave out Execute.
func (m *Meter) ConfiguredAddress() uint64 { return lane.Address(&m.configured) }
