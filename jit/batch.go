package jit

import (
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/trace"
	"github.com/bmx-switch/bmx/jit/internal/backend"
)

// Column holds one word for each of the up to 64 packets of a batch.
type Column = [lane.Width]uint64

// Lanes is some packets of a batch, in two forms. It is never empty.
type Lanes struct {
	Mask uint64  // bit i is set for the packet in lane i
	List []uint8 // the lanes, in arrival order
}

// Batch is one worker's packets, with the code that works on them.
//
// A packet that leaves a stage stays intact in its lane until the next Load or Restore, so its next
// stage can Run there. Otherwise it is parked, under its frame's number, for any batch of the same Code.
type Batch struct {
	Worker int
	Host   any // the caller's own state, for its hooks
	Tracer func(lane uint8, e trace.Event)

	code    *Code
	machine backend.Machine
	packets *backend.Packets
	cache   *packet.Cache
	inputs  []*Column // by variable
	records Column
}

// NewBatch makes the batch for one worker, which gets new frames from cache.
func (c *Code) NewBatch(worker int, cache *packet.Cache) *Batch {
	b := &Batch{Worker: worker, code: c, cache: cache}
	b.machine = c.backend.NewMachine(backend.Config{
		Instance: c.instance, Worker: worker, Cache: cache, Seed: c.options.Seed, Host: b, Log: c.options.Log,
		Trace: func(lane uint8, e trace.Event) {
			if b.Tracer != nil {
				b.Tracer(lane, e)
			}
		},
	})
	b.packets = b.machine.Batch()
	for _, s := range c.plan.Stages {
		for i := 0; s != nil && i < len(s.Live); i++ {
			if v := s.Live[i]; v.Input {
				b.inputs = append(b.inputs, make([]*Column, max(0, v.ID+1-len(b.inputs)))...)
				b.inputs[v.ID] = b.machine.Column(v)
			}
		}
	}
	return b
}

// Load puts up to 64 fresh packets in the first lanes, for the Entry stage.
func (b *Batch) Load(pkts []packet.Packet) lane.Mask {
	b.machine.Load(pkts)
	return lane.First(len(pkts))
}

// Run takes packets through a stage. Each ends in exactly one Exit hook, which must not call Run.
func (b *Batch) Run(s Stage, m lane.Mask) {
	if m != 0 {
		b.machine.Run(int(s), m)
	}
}

// Input returns the column to fill for an input, or nil if no stage reads it.
func (b *Batch) Input(in Input) *Column {
	if in.v.ID >= len(b.inputs) {
		return nil
	}
	return b.inputs[in.v.ID]
}

// Packet returns the packet in a lane. Its bytes are those of its last deparsing, or as received.
func (b *Batch) Packet(i uint8) packet.Packet { return b.packets.Packet(i) }

// Moved returns the lanes whose Packet may differ from the one that was loaded or restored.
func (b *Batch) Moved() lane.Mask { return b.packets.Moved }

// Gather lists the packets in some lanes, and returns their bytes.
func (b *Batch) Gather(list *packet.Array, m lane.Mask) uint64 { return b.packets.Gather(list, m) }

func (c *Code) record(f packet.Frame) uint64 { return lane.Address(&c.records[uint64(f)*c.recordSize]) }

// Save parks packets that have left for a stage.
func (b *Batch) Save(s Stage, lanes Lanes) {
	if lanes.Mask == 0 {
		return
	}
	first, size, frames := b.code.record(0), b.code.recordSize, &b.packets.Frames
	for _, i := range lanes.List {
		b.records[i&lane.Last] = first + uint64(frames[i&lane.Last])*size
	}
	b.machine.Save(int(s), lanes.Mask, &b.records)
}

// Copy parks a copy of the packet in a lane, for a stage. It fails if no frame is free.
func (b *Batch) Copy(s Stage, i uint8) (packet.Packet, bool) {
	p, ok := b.cache.From(b.Packet(i).Bytes())
	if ok {
		b.records[i] = b.code.record(p.Frame)
		b.machine.Save(int(s), 1<<i, &b.records)
	}
	return p, ok
}

// Duplicate parks a copy of a parked packet. It fails if no frame is free.
func (b *Batch) Duplicate(s Stage, parked packet.Packet) (packet.Packet, bool) {
	p, ok := b.cache.New(int(parked.Len))
	if ok {
		b.Move(s, parked, p)
	}
	return p, ok
}

// Move is Duplicate into a packet of the same length that the caller has made.
func (b *Batch) Move(_ Stage, parked, to packet.Packet) {
	c, size := b.code, int(b.code.recordSize)
	copy(to.Bytes(), parked.Bytes())
	copy(lane.Bytes(c.record(to.Frame), size), lane.Bytes(c.record(parked.Frame), size))
}

// Restore puts up to 64 packets that are parked for a stage in the first lanes. They stay parked too.
func (b *Batch) Restore(s Stage, pkts []packet.Packet) lane.Mask {
	if len(pkts) == 0 {
		return b.Load(nil)
	}
	first, size := b.code.record(0), b.code.recordSize
	for i, p := range pkts {
		b.records[i&lane.Last] = first + uint64(p.Frame)*size
	}
	b.machine.Restore(int(s), pkts, &b.records)
	return lane.First(len(pkts))
}
