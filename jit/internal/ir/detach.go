package ir

import "slices"

// Detach returns a copy of one stage as a unit of its own, which passes may change without knowing
// of the others. live is the whole unit's. Packets may be parked by one version of a stage and go on
// in any version of the next, so each way out keeps all that the original of the next stage reads.
func (u *Unit) Detach(s *Stage, live *Liveness) *Unit {
	d := &Unit{Vars: slices.Clip(u.Vars), Sections: u.Sections, InPlace: u.InPlace, Resumed: s.Index > 0 || u.IsReentered()}
	blocks := u.StageBlocks(s)
	copies := make([]*Block, u.blocks)
	for _, b := range blocks {
		copies[b.ID] = d.NewBlock()
	}
	for _, b := range blocks {
		c := copies[b.ID]
		for _, in := range b.Instrs {
			c.Instrs = append(c.Instrs, in.clone())
		}
		for _, next := range b.Succs {
			c.Succs = append(c.Succs, copies[next.ID])
		}
		c.End = b.End.clone()
		if b.To != nil {
			c.End.Resumes = b.To
			c.End.Keeps = slices.DeleteFunc(live.At(b.To.Entry), func(v *Var) bool { return v.Input })
		}
	}
	d.Stages = []*Stage{{Name: s.Name, Entry: copies[s.Entry.ID]}}
	return d
}

// IsReentered reports whether packets that are not fresh may come to the first stage.
func (u *Unit) IsReentered() bool {
	return slices.ContainsFunc(u.Blocks(), func(b *Block) bool { return b.To == u.Stages[0] })
}

// clone copies the parts of an instruction that passes change.
func (in *Instr) clone() *Instr {
	c := *in
	c.Args = slices.Clone(in.Args)
	if p, ok := in.Data.(*Pattern); ok {
		c.Data = &Pattern{slices.Clone(p.Value), slices.Clone(p.Mask)}
	}
	return &c
}
