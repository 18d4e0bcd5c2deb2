// Package backend says what a back end is, and holds what both have in common: the steps that are Go
// in either, such as a lookup, a meter or a digest, and what a stage needs around them.
package backend

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/state"
	"github.com/bmx-switch/bmx/internal/tally"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/ir"
)

// Code is what a back end makes of a plan.
type Code interface {
	// NewMachine returns what one worker runs.
	NewMachine(Config) Machine
	// RecordSize returns the bytes that Save needs for a packet, a multiple of 64.
	RecordSize() uint64
	// Mark has the stages that start from now on keep Packets.Section up to date, or stops that.
	Mark(on bool) error
}

// Config is what a Machine may reach.
type Config struct {
	Instance *state.Instance
	Worker   int
	Cache    *packet.Cache
	Seed     uint64
	Host     any // handed to hooks
	Log      func(message []byte)
	Trace    func(lane uint8, e trace.Event)
}

// Machine holds one batch of packets, and takes them through stages. It allocates nothing.
type Machine interface {
	// Batch returns the packets. The address never changes.
	Batch() *Packets
	// Column returns where the caller puts an input, or nil if nothing reads it.
	Column(input *ir.Var) *lane.Column
	// Load puts fresh packets in the first lanes.
	Load(pkts []packet.Packet)
	// Run takes some packets, at least one, through a stage.
	Run(stage int, m lane.Mask)
	// Save writes all that a stage needs of some packets to records, whose addresses it is given.
	// A record is good for a copy of its packet too, and for any Machine of the same Code.
	Save(stage int, m lane.Mask, records *lane.Column)
	// Restore is Load for packets, at least one, that were saved.
	Restore(stage int, pkts []packet.Packet, records *lane.Column)
}

// Header shows Go one header of every packet of a batch.
type Header interface {
	IsValid(lane uint8) bool
	// Bytes returns a valid header, with as much of its varbit field as it has.
	Bytes(lane uint8) []byte
}

// Packets says where the packets of a batch are.
type Packets struct {
	packet.Columns
	Moved lane.Mask // those whose address, length or frame may not be what was loaded
	// Section is the SectionMark of what is running, or 0 between stages. A profile samples it.
	Section tally.Gauge
}

// SectionMark is what Packets.Section holds during a section of the unit.
func SectionMark(section int) uint64 { return uint64(section) + 1 }

// MakeRoom gives a packet size bytes of headers in place of all that comes before its payload, and
// returns them to be filled. It moves the packet to another frame if it must, and fails if there is none.
func (b *Packets) MakeRoom(cache *packet.Cache, i uint8, payload, size uint64) (headers []byte, ok bool) {
	rest := b.Packet(i).Bytes()[payload:]
	p := packet.Packet{Addr: b.Data[i] + payload - size, Len: uint32(size) + uint32(len(rest)), Frame: b.Frames[i]}
	if p.Addr < cache.Pool().Start(p.Frame) || p.Len > packet.MaxLen {
		p, ok = cache.New(int(p.Len))
		if !ok {
			return nil, false
		}
		copy(p.Bytes()[size:], rest)
		cache.Free(b.Frames[i])
	}
	b.Data[i], b.Len[i], b.Frames[i] = p.Addr, uint64(p.Len), p.Frame
	b.Moved |= 1 << i
	return p.Bytes()[:size], true
}

// Lister turns masks into lists. It remembers the last, because step after step has the same.
type Lister struct {
	listed lane.Mask
	list   lane.List
	buffer lane.Buffer
}

// List returns the lanes of m. The list is good until the next call with another mask.
func (l *Lister) List(m lane.Mask) lane.List {
	if m != l.listed {
		l.relist(m)
	}
	return l.list
}

func (l *Lister) relist(m lane.Mask) { l.listed, l.list = m, lane.Expand(m, &l.buffer) }
