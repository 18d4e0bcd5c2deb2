package device

// A program's annex is what the P4Runtime front knows about it and the tables have no place for: the
// P4Info, and controllers' IDs for the handles of members and groups. It names objects as the program
// does. Whatever saves the state, or carries it to another program, copies the annex without reading
// it, so it also outlasts a run of the switch in which P4Runtime is off.

// Annex returns the program's annex, or nil. The caller runs Alone.
func (p *Objects) Annex() []byte {
	if source := p.annex.Load(); source != nil {
		return (*source)()
	}
	return nil
}

// SetAnnex gives a program the annex that came with its state, before the program is installed.
func (p *Objects) SetAnnex(annex []byte) { p.ProvideAnnex(func() []byte { return annex }) }

// ProvideAnnex is for the front that has read the annex and keeps it up to date from now on.
func (p *Objects) ProvideAnnex(source func() []byte) { p.annex.Store(&source) }
