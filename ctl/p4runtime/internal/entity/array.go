package entity

import (
	"iter"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
)

// span returns the cells that an index selects: one, or all if it is unset.
func span(index *p4v1.Index, size int) (start, end int, err error) {
	switch {
	case index == nil:
		return 0, size, nil
	case index.Index < 0:
		return 0, 0, schema.Invalid("the index, %d, is negative", index.Index)
	case index.Index >= int64(size):
		return 0, 0, status.Errorf(codes.OutOfRange, "index %d is out of range: use one below the size, %d", index.Index, size)
	}
	return int(index.Index), int(index.Index) + 1, nil
}

// eachCell calls do for the cells that an index selects, until one fails.
func eachCell(index *p4v1.Index, size int, do func(int) error) error {
	start, end, err := span(index, size)
	for i := start; i < end && err == nil; i++ {
		err = do(i)
	}
	return refusal(err)
}

// scanCells calls do with the values of the cells that an index selects, until one fails. A whole
// array is scanned in pieces, which costs the workers far less than a read of each cell.
func scanCells[T any](index *p4v1.Index, size int, read func(int) (T, error), all iter.Seq2[int, T], do func(int, T) error) error {
	if index != nil {
		return eachCell(index, size, func(i int) error {
			value, err := read(i)
			if err != nil {
				return err
			}
			return do(i, value)
		})
	}
	for i, value := range all {
		if err := do(i, value); err != nil {
			return err
		}
	}
	return nil
}

// indexWithin returns the index of a read, which counts only if the read names one array.
func indexWithin(id uint32, index *p4v1.Index) *p4v1.Index {
	if id == 0 {
		return nil
	}
	return index
}

func (s *Store) writeCounter(e *p4v1.CounterEntry) error {
	c, err := s.Schema.Counters.Get(e.GetCounterId())
	if err != nil {
		return err
	}
	return schema.Within(eachCell(e.Index, c.Spec.Size, func(i int) error {
		if e.Data == nil {
			return nil
		}
		return s.Instance.Counters[c.Spec.Index].Write(i, extern.Count{Bytes: uint64(e.Data.ByteCount), Packets: uint64(e.Data.PacketCount)})
	}), "counter", c.Name)
}

func (s *Store) readCounters(filter *p4v1.CounterEntry, emit Emit) error {
	e := &p4v1.CounterEntry{Index: new(p4v1.Index), Data: new(p4v1.CounterData)}
	out := &p4v1.Entity{Entity: &p4v1.Entity_CounterEntry{CounterEntry: e}}
	return each(&s.Schema.Counters, filter.GetCounterId(), func(c *schema.Counter) error {
		live, index := s.Instance.Counters[c.Spec.Index], indexWithin(filter.CounterId, filter.Index)
		return schema.Within(scanCells(index, c.Spec.Size, live.Read, live.Scan(false), func(i int, count extern.Count) error {
			e.CounterId, e.Index.Index = c.ID, int64(i)
			e.Data.ByteCount, e.Data.PacketCount = int64(count.Bytes), int64(count.Packets)
			return emit(out)
		}), "counter", c.Name)
	})
}

func (s *Store) writeMeter(e *p4v1.MeterEntry) error {
	m, err := s.Schema.Meters.Get(e.GetMeterId())
	if err != nil {
		return err
	}
	if e.CounterData != nil {
		return errColourCounter
	}
	rates, err := m.Type.Rates(e.Config)
	if live := s.Instance.Meters[m.Spec.Index]; err == nil {
		err = eachCell(e.Index, m.Spec.Size, func(i int) error {
			if rates == nil {
				return live.Clear(i)
			}
			return live.Set(i, rates)
		})
	}
	return schema.Within(err, "meter", m.Name)
}

func (s *Store) readMeters(filter *p4v1.MeterEntry, emit Emit) error {
	if filter.GetCounterData() != nil {
		return errColourCounter
	}
	e := &p4v1.MeterEntry{Index: new(p4v1.Index)}
	out := &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: e}}
	return each(&s.Schema.Meters, filter.GetMeterId(), func(m *schema.Meter) error {
		return schema.Within(eachCell(indexWithin(filter.MeterId, filter.Index), m.Spec.Size, func(i int) error {
			rates, err := s.Instance.Meters[m.Spec.Index].Rates(i)
			if err != nil {
				return err
			}
			e.MeterId, e.Index.Index, e.Config = m.ID, int64(i), s.host.meterConfig(rates)
			return emit(out)
		}), "meter", m.Name)
	})
}

func (s *Store) writeRegister(e *p4v1.RegisterEntry) error {
	r, err := s.Schema.Registers.Get(e.GetRegisterId())
	if err != nil {
		return err
	}
	write := func() error {
		if r.Unsupported != nil {
			return r.Unsupported
		}
		start, end, err := span(e.Index, r.Spec.Size)
		if err != nil {
			return err
		}
		cell, err := r.Decode(e.Data)
		if err != nil {
			return err
		}
		return refusal(s.Instance.Registers[r.Spec.Index].WriteRange(start, end, cell))
	}
	return schema.Within(write(), "register", r.Name)
}

func (s *Store) readRegisters(filter *p4v1.RegisterEntry, emit Emit) error {
	e := &p4v1.RegisterEntry{Index: new(p4v1.Index)}
	out := &p4v1.Entity{Entity: &p4v1.Entity_RegisterEntry{RegisterEntry: e}}
	return each(&s.Schema.Registers, filter.GetRegisterId(), func(r *schema.Register) error {
		if r.Unsupported != nil && filter.RegisterId == 0 {
			return nil
		} else if r.Unsupported != nil {
			return schema.Within(r.Unsupported, "register", r.Name)
		}
		live, index := s.Instance.Registers[r.Spec.Index], indexWithin(filter.RegisterId, filter.Index)
		return schema.Within(scanCells(index, r.Spec.Size, live.Read, live.Scan(false), func(i int, cell []byte) error {
			e.RegisterId, e.Index.Index, e.Data = r.ID, int64(i), r.Encode(cell, e.Data)
			return emit(out)
		}), "register", r.Name)
	})
}

func (s *Store) writeValueSet(e *p4v1.ValueSetEntry) error {
	v, err := s.Schema.ValueSets.Get(e.GetValueSetId())
	if err != nil {
		return err
	}
	if len(e.Members) > v.Size {
		return status.Errorf(codes.ResourceExhausted, "value set %s: it holds %d members, not %d", v.Name, v.Size, len(e.Members))
	}
	var values [][]byte
	seen := map[string]bool{}
	for i, member := range e.Members {
		value, err := v.Decode(member)
		if err != nil {
			return schema.Within(err, "value set", v.Name)
		}
		if seen[string(value)] {
			return status.Errorf(codes.AlreadyExists, "value set %s: member %d repeats an earlier one", v.Name, i)
		}
		values, seen[string(value)] = append(values, value), true
	}
	return refusal(s.Instance.ValueSets[v.Spec.Index].Replace(values))
}

func (s *Store) readValueSets(filter *p4v1.ValueSetEntry, emit Emit) error {
	return each(&s.Schema.ValueSets, filter.GetValueSetId(), func(v *schema.ValueSet) error {
		e := &p4v1.ValueSetEntry{ValueSetId: v.ID}
		for _, value := range s.Instance.ValueSets[v.Spec.Index].List() {
			e.Members = append(e.Members, v.Encode(value))
		}
		return emit(&p4v1.Entity{Entity: &p4v1.Entity_ValueSetEntry{ValueSetEntry: e}})
	})
}
