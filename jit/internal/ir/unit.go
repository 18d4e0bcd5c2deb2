package ir

import "slices"

// Unit is a whole program under one architecture.
type Unit struct {
	Vars     []*Var
	Stages   []*Stage // fresh packets start in the first, with every Var 0
	Sections []Section

	// InPlace says that no deparser has anything to do, as long as fields are written in the frame.
	InPlace bool
	// Resumed says that the unit is a later stage, detached, whose packets are not fresh.
	Resumed bool

	blocks int
}

// Stage is a part of the packet's way that runs without a break.
type Stage struct {
	Name  string
	Index int
	Entry *Block
}

// Block is a list of instructions that the same packets run.
type Block struct {
	ID     int
	Instrs []*Instr
	End    *Instr
	Succs  []*Block
	To     *Stage
}

// NewVar adds a variable.
func (u *Unit) NewVar(name string, width int) *Var {
	u.Vars = append(u.Vars, &Var{ID: len(u.Vars), Name: name, Width: width})
	return u.Vars[len(u.Vars)-1]
}

// NewTemp adds a temporary.
func (u *Unit) NewTemp(width int) *Var {
	v := u.NewVar("t", width)
	v.Temp = true
	return v
}

// NewBlock adds an empty block, which has no End yet.
func (u *Unit) NewBlock() *Block {
	u.blocks++
	return &Block{ID: u.blocks - 1}
}

// NewStage adds a stage.
func (u *Unit) NewStage(name string) *Stage {
	u.Stages = append(u.Stages, &Stage{Name: name, Index: len(u.Stages), Entry: u.NewBlock()})
	return u.Stages[len(u.Stages)-1]
}

// BlockLimit is above every block's ID.
func (u *Unit) BlockLimit() int { return u.blocks }

// Next returns the blocks that a packet or its copy may run after b, in this stage or another.
func (b *Block) Next() []*Block {
	if b.To == nil {
		return b.Succs
	}
	return append(slices.Clip(b.Succs), b.To.Entry)
}

// All returns the block's instructions with its End.
func (b *Block) All() []*Instr { return append(slices.Clip(b.Instrs), b.End) }

// JumpTo replaces the block's End.
func (b *Block) JumpTo(next *Block) {
	b.End, b.Succs = &Instr{Kind: Jump}, []*Block{next}
}

// Blocks returns the blocks that a packet can reach, each before its successors except in loops.
func (u *Unit) Blocks() []*Block { return u.order(u.Stages[0].Entry, (*Block).Next) }

// StageBlocks is like Blocks for one stage.
func (u *Unit) StageBlocks(s *Stage) []*Block {
	return u.order(s.Entry, func(b *Block) []*Block { return b.Succs })
}

func (u *Unit) order(entry *Block, next func(*Block) []*Block) []*Block {
	type visit struct {
		block *Block
		todo  []*Block
	}
	seen := make([]bool, u.blocks)
	seen[entry.ID] = true
	var order []*Block
	for path := []visit{{entry, next(entry)}}; len(path) > 0; {
		top := &path[len(path)-1]
		if len(top.todo) == 0 {
			order, path = append(order, top.block), path[:len(path)-1]
			continue
		}
		b := top.todo[len(top.todo)-1]
		top.todo = top.todo[:len(top.todo)-1]
		if !seen[b.ID] {
			seen[b.ID] = true
			path = append(path, visit{b, next(b)})
		}
	}
	slices.Reverse(order)
	return order
}

// MarkKeptFrames finds the writes after which the packet, or a copy, may be parsed again from its
// original bytes. Only programs that resubmit or clone at ingress have any.
func (u *Unit) MarkKeptFrames() {
	blocks := u.Blocks()
	needed := make([]bool, u.BlockLimit())
	for changed := true; changed; {
		changed = false
		for _, b := range slices.Backward(blocks) {
			keep := slices.ContainsFunc(b.Next(), func(next *Block) bool { return needed[next.ID] })
			for _, in := range slices.Backward(b.Instrs) {
				in.KeepFrame = keep
				keep = in.Kind == Rewind || keep && in.Kind != Deparse && in.Kind != Forget
			}
			changed = changed || keep != needed[b.ID]
			needed[b.ID] = keep
		}
	}
}

// Split moves a block's instructions from index i on, with its End, to a new block that it jumps to.
func (u *Unit) Split(b *Block, i int) (rest *Block) {
	rest = u.NewBlock()
	rest.Instrs, rest.End, rest.Succs, rest.To = b.Instrs[i:], b.End, b.Succs, b.To
	b.Instrs, b.To = slices.Clip(b.Instrs[:i]), nil
	b.JumpTo(rest)
	return rest
}

// Section is a part of the program that a profile charges time to.
type Section struct {
	Name   string
	Source string // the P4 file and line, if known
}
