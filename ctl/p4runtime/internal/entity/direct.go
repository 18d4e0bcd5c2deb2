package entity

import (
	"errors"

	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

var (
	errNoMeter    = schema.Invalid("it has no direct meter")
	errNoTimeouts = schema.Invalid("it does not support idle timeouts; give it support_timeout in the program")
)

// setResources gives an entry's meter the rates, or none, and its counter the data, if there is any.
func (t liveTable) setResources(entry table.Handle, rates []extern.Rate, data *p4v1.CounterData) error {
	if t.Metered {
		if err := t.setMeter(entry, rates); err != nil {
			return err
		}
	}
	return t.setCounter(entry, data)
}

func (t liveTable) setMeter(entry table.Handle, rates []extern.Rate) error {
	if rates == nil {
		return t.entries.ResetMeterRates(entry)
	}
	return t.entries.SetMeterRates(entry, rates)
}

func (t liveTable) setCounter(entry table.Handle, data *p4v1.CounterData) error {
	if data == nil {
		return nil
	}
	return t.entries.WriteCounter(entry, uint64(data.ByteCount), uint64(data.PacketCount))
}

// counterData returns nil for an entry that another front has just deleted. So does meterConfig.
func (t liveTable) counterData(entry table.Handle) *p4v1.CounterData {
	bytes, packets, err := t.entries.ReadCounter(entry)
	if err != nil {
		return nil
	}
	return &p4v1.CounterData{ByteCount: int64(bytes), PacketCount: int64(packets)}
}

func (t liveTable) meterConfig(entry table.Handle) *p4v1.MeterConfig {
	rates, _ := t.entries.MeterRates(entry)
	return t.host.meterConfig(rates)
}

// resource is one kind of direct resource: it returns an error for a table that lacks it.
type resource func(liveTable) error

func counters(t liveTable) error {
	if !t.Counted {
		return schema.Invalid("it has no direct counter%s", t.Spec.Advice(program.DirectCounter))
	}
	return nil
}

func meters(t liveTable) error {
	if !t.Metered {
		return errNoMeter
	}
	return nil
}

// withEntry calls do for the one entry that key names.
func (s *Store) withEntry(key *p4v1.TableEntry, has resource, do func(liveTable, table.Entry) error) error {
	described, err := s.Schema.Tables.Get(key.GetTableId())
	if err != nil {
		return err
	}
	t := s.live(described)
	if err := has(t); err != nil {
		return t.place(err)
	}
	if key.IsDefaultAction {
		return t.place(errDefaultResources)
	}
	e, err := t.find(key)
	if s.host.AsBMv2 && errors.Is(err, errNoEntry) {
		err = schema.Invalid("%s", status.Convert(err).Message())
	}
	if err != nil {
		return t.place(err)
	}
	return t.place(do(t, e))
}

// withEntries calls do for the entries that a filter selects in the tables that have a resource.
func (s *Store) withEntries(filter *p4v1.TableEntry, has resource, do func(liveTable, table.Entry) error) error {
	if filter.GetTableId() != 0 && (len(filter.Match) != 0 || filter.IsDefaultAction) {
		return s.withEntry(filter, has, do)
	}
	return s.eachTable(filter, func(t liveTable) error {
		switch err := has(t); {
		case err != nil && filter.GetTableId() != 0:
			return err
		case err != nil || filter.GetIsDefaultAction():
			return nil
		}
		return t.scan(filter, func(e table.Entry) error { return do(t, e) })
	})
}

func (s *Store) writeDirectCounter(c *p4v1.DirectCounterEntry) error {
	return s.withEntry(c.GetTableEntry(), counters, func(t liveTable, e table.Entry) error {
		return t.setCounter(e.Handle, c.Data)
	})
}

func (s *Store) readDirectCounters(filter *p4v1.DirectCounterEntry, emit Emit) error {
	reply := new(schema.Reply)
	return s.withEntries(filter.GetTableEntry(), counters, func(t liveTable, e table.Entry) error {
		return emit(&p4v1.Entity{Entity: &p4v1.Entity_DirectCounterEntry{DirectCounterEntry: &p4v1.DirectCounterEntry{
			TableEntry: t.Entry(e.Key, e.Priority, reply), Data: t.counterData(e.Handle),
		}}})
	})
}

func (s *Store) writeDirectMeter(m *p4v1.DirectMeterEntry) error {
	if m.GetCounterData() != nil {
		return errColourCounter
	}
	return s.withEntry(m.GetTableEntry(), meters, func(t liveTable, e table.Entry) error {
		rates, err := t.MeterType.Rates(m.Config)
		if err != nil {
			return err
		}
		return t.setMeter(e.Handle, rates)
	})
}

func (s *Store) readDirectMeters(filter *p4v1.DirectMeterEntry, emit Emit) error {
	if filter.GetCounterData() != nil {
		return errColourCounter
	}
	reply := new(schema.Reply)
	return s.withEntries(filter.GetTableEntry(), meters, func(t liveTable, e table.Entry) error {
		return emit(&p4v1.Entity{Entity: &p4v1.Entity_DirectMeterEntry{DirectMeterEntry: &p4v1.DirectMeterEntry{
			TableEntry: t.Entry(e.Key, e.Priority, reply), Config: t.meterConfig(e.Handle),
		}}})
	})
}
