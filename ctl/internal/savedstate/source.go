package savedstate

import (
	"encoding/json"
	"hash/maphash"
	"slices"
	"unsafe"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// Source makes the records of a switch, while the caller runs Alone. Packets go on changing registers
// and counters, so a move that must be exact has three sections:
//
//  1. Everything, while packets flow.
//  2. ChangedRegisters, while the workers are paused. This alone makes packets wait.
//  3. FinalCounts, when packets flow in the new place. Counts add up, so they can come late.
type Source struct {
	device  *device.Device
	program *device.Objects // nil if the switch has none
	sink    Sink
	err     error // the first

	packed []byte
	blocks map[*extern.Register][]uint64 // a hash of each block as it was last sent
}

// NewSource returns the source of a device with one of its programs, or with nil.
func NewSource(d *device.Device, p *device.Objects, to Sink) *Source {
	return &Source{device: d, program: p, sink: to, blocks: map[*extern.Register][]uint64{}}
}

// Head sends the program and the ports, which a new switch needs before all else.
func (s *Source) Head() error {
	if s.program != nil {
		s.putPieces(kindProgram, s.program.Program.JSON)
	}
	s.putJSON(kindPorts, s.device.PortNames())
	return s.err
}

// Everything sends the first section.
func (s *Source) Everything() error {
	s.putJSON(kindSwitch, switchRecord{s.device.TM().State(), s.device.SweepInterval()})
	if p := s.program; p != nil {
		for _, profile := range p.Profiles {
			s.profile(profile)
		}
		for _, t := range p.Tables {
			s.table(t)
		}
		s.meters()
		s.settings()
		s.counters()
		s.putPieces(kindAnnex, p.Annex())
	}
	return s.ChangedRegisters()
}

// ChangedRegisters sends the blocks of cells that differ from what it sent before, which at first is zeros.
func (s *Source) ChangedRegisters() error {
	if p := s.program; p != nil {
		for i, r := range p.Registers {
			s.register(p.Program.Registers[i].Name, r)
		}
	}
	return s.end()
}

// FinalCounts sends the counters again.
func (s *Source) FinalCounts() error {
	if s.program != nil {
		s.counters()
	}
	return s.end()
}

func (s *Source) end() error {
	s.putJSON(kindEnd, struct{}{})
	return s.err
}

func (s *Source) put(kind string, payload []byte) {
	if s.err == nil {
		s.err = s.sink.Put(kind, payload)
	}
}

func (s *Source) putJSON(kind string, record any) {
	payload, err := json.Marshal(record)
	if err != nil && s.err == nil {
		s.err = err
	}
	s.put(kind, payload)
}

func (s *Source) putPieces(kind string, text []byte) {
	for piece := range slices.Chunk(text, pieceSize) {
		s.put(kind, piece)
	}
}

// spill sends the packed items once they fill a record, and reports whether it is worth going on.
func (s *Source) spill(kind string) bool {
	if len(s.packed) >= pieceSize {
		s.flush(kind)
	}
	return s.err == nil
}

func (s *Source) flush(kind string) {
	if len(s.packed) > 0 {
		s.put(kind, s.packed)
		s.packed = s.packed[:0]
	}
}

func describeActions(list []*program.Action) ([]action, map[*program.Action]int) {
	var described []action
	positions := map[*program.Action]int{}
	for i, a := range list {
		described, positions[a] = append(described, action{a.Name, paramsOf(a)}), i
	}
	return described, positions
}

func (s *Source) profile(p *table.Profile) {
	if members, groups := p.Len(); members+groups == 0 {
		return
	}
	actions, positions := describeActions(p.Actions())
	s.putJSON(kindProfile, profileRecord{p.Spec.Name, actions})
	for m := range p.WalkMembers {
		s.packed = appendTarget(appendNumber(s.packed, m.Handle), &table.Target{Action: m.Action, Data: m.Data}, positions)
		s.spill(kindMembers)
	}
	s.flush(kindMembers)
	for g := range p.WalkGroups {
		s.packed = appendNumber(appendNumber(s.packed, g.Handle), len(g.Members))
		for _, m := range g.Members {
			s.packed = appendNumber(appendNumber(s.packed, m.Member), m.Weight)
		}
		s.spill(kindGroups)
	}
	s.flush(kindGroups)
}

func (s *Source) table(t *table.Table) {
	if t.Len() == 0 && !t.DefaultChanged() {
		return
	}
	record := tableRecord{Name: t.Spec.Name, Keys: keysOf(t.Spec), Constant: t.Spec.ConstEntries}
	var positions map[*program.Action]int
	if profile := t.Profile(); profile != nil {
		record.Profile = profile.Spec.Name
	} else {
		record.Actions, positions = describeActions(t.Actions())
	}
	s.putJSON(kindTable, record)
	if to, err := t.Default(); err == nil && t.DefaultChanged() {
		s.put(kindDefault, appendTarget(nil, &to, positions))
	}
	t.Walk(func(e *table.Entry) bool {
		s.packed = appendEntry(s.packed, e, record.Keys, positions)
		return s.spill(kindEntries)
	})
	s.flush(kindEntries)
}

func (s *Source) meters() {
	p := s.program
	for i, m := range p.Meters {
		if spec := p.Program.Meters[i]; m != nil {
			s.meter(metersRecord{array: array{Name: spec.Name}, Bytes: spec.Bytes}, m)
		}
	}
	for _, t := range p.Tables {
		if m := t.DirectMeter(); m != nil {
			s.meter(metersRecord{array: array{t.Spec.Name, true}, Bytes: t.Spec.Meter.Bytes}, m)
		}
	}
}

func (s *Source) meter(run metersRecord, m *extern.Meter) {
	var last []extern.Rate
	finish := func() {
		run.Rates = nil
		for _, r := range last {
			run.Rates = append(run.Rates, rate(r))
		}
		if len(last) > 0 {
			s.putJSON(kindMeters, run)
		}
	}
	for i, left := 0, m.Configured(); left > 0 && i < m.Size(); i++ {
		rates, _ := m.Rates(i) // the index is in range
		if !slices.Equal(rates, last) {
			finish()
			last, run.First, run.Count = rates, i, 0
		}
		run.Count++
		left -= min(1, len(rates))
	}
	finish()
}

// settings sends value sets, hashes and digests, where a controller has changed them.
func (s *Source) settings() {
	p := s.program
	for i, set := range p.ValueSets {
		if values := set.List(); len(values) > 0 {
			s.putJSON(kindValueSet, valueSetRecord{p.Program.ValueSets[i].Name, values})
		}
	}
	for i, f := range p.Hashes {
		spec := p.Program.Calculations[i]
		if parameters, custom := hash.CustomCRC(f); custom {
			fresh, _ := hash.New(spec.Algorithm) // it made f
			if initial, _ := hash.CustomCRC(fresh); parameters != initial {
				s.putJSON(kindHash, hashRecord{Name: spec.Name, CRC: new(crc(parameters))})
			}
		}
		if key, _ := hash.ToeplitzKey(f); len(key) > 0 {
			s.putJSON(kindHash, hashRecord{Name: spec.Name, ToeplitzKey: key})
		}
	}
	for i, digest := range p.Digests {
		if c := digest.Learner().Config(); c != extern.DefaultLearnConfig {
			s.putJSON(kindDigest, digestRecord{p.Program.LearnLists[i].Name, c.MaxSamples, c.Timeout})
		}
	}
}

func (s *Source) counters() {
	p := s.program
	for i, c := range p.Counters {
		if c == nil {
			continue
		}
		s.putJSON(kindCounter, array{Name: p.Program.Counters[i].Name})
		for index, count := range c.Scan(false) {
			s.count(index, count)
		}
		s.flush(kindCounts)
	}
	for _, t := range p.Tables {
		if !t.Spec.Counted || t.Len() == 0 {
			continue
		}
		s.putJSON(kindCounter, array{t.Spec.Name, true})
		for handle, count := range t.Counts(false) {
			s.count(slotOf(handle), count)
		}
		s.flush(kindCounts)
	}
}

func (s *Source) count(index int, c extern.Count) {
	if c != (extern.Count{}) {
		s.packed = appendNumber(appendNumber(appendNumber(s.packed, index), c.Bytes), c.Packets)
		s.spill(kindCounts)
	}
}

// blockWords is small, so that a few packets do not make much of a register count as changed.
const blockWords = 512

var blockSeed = maphash.MakeSeed()

func (s *Source) register(name string, r *extern.Register) {
	limbs := limbsOf(r.Width())
	step := max(1, blockWords/limbs) // cells
	if s.blocks[r] == nil {
		s.blocks[r] = make([]uint64, (r.Size()+step-1)/step)
	}
	s.putJSON(kindRegister, registerRecord{name, r.Width()})
	const blocksInRead = 64
	buffer := make([]uint64, min(blocksInRead*step, r.Size())*limbs)
	for cell := 0; cell < r.Size(); {
		words := buffer[:min(len(buffer), (r.Size()-cell)*limbs)]
		r.ReadCells(cell, words)
		for block := range slices.Chunk(words, step*limbs) {
			if sum, sent := hashBlock(block), &s.blocks[r][cell/step]; sum != *sent {
				*sent = sum
				s.packed = appendNumber(appendNumber(s.packed, cell), len(block)/limbs)
				for _, word := range block {
					s.packed = appendNumber(s.packed, word)
				}
				s.spill(kindCells)
			}
			cell += step
		}
	}
	s.flush(kindCells)
}

var zeroBlock = make([]byte, 8*max(blockWords, program.MaxWidth/64))

// hashBlock returns 0 for a block of zeros.
func hashBlock(words []uint64) uint64 {
	// Any eight bytes are a word, and the hash never leaves this process, so their order does not matter.
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), 8*len(words))
	if string(raw) == string(zeroBlock[:len(raw)]) {
		return 0
	}
	return maphash.Bytes(blockSeed, raw) | 1
}

func limbsOf(width int) int { return max(1, (width+63)/64) }

// slotOf returns the part of an entry's handle that indexes its direct counter and meter.
func slotOf(h table.Handle) int { return int(h & (1<<24 - 1)) }
