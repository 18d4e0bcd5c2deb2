package device

import (
	"fmt"
	"iter"
	"math"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// Counter is an array of counters, or a table's direct counter, whose index is an entry's handle.
type Counter struct {
	Spec  *program.Counter
	Array *extern.Counter // nil if direct
	Table *table.Table    // nil unless direct
}

// Meter is an array of meters, or a table's direct meter, whose index is an entry's handle.
type Meter struct {
	Spec  *program.Meter
	Array *extern.Meter // nil if direct
	Table *table.Table  // nil unless direct
}

// checkDirect says whether index can be a handle in the table of a direct resource.
func checkDirect(name string, t *table.Table, index int) error {
	switch {
	case t == nil:
		return &table.Error{Code: table.InvalidTableName, Message: name + " is direct, and no table of the program uses it"}
	case index < 0 || index > math.MaxUint32:
		return &table.Error{Code: table.InvalidHandle, Message: fmt.Sprintf("table %s has no entry with handle %d", t.Spec.Name, index)}
	}
	return nil
}

// Read returns a counter's value.
func (c Counter) Read(index int) (count extern.Count, err error) {
	if c.Array != nil {
		return c.Array.Read(index)
	}
	if err = checkDirect(c.Spec.Name, c.Table, index); err == nil {
		count.Bytes, count.Packets, err = c.Table.ReadCounter(table.Handle(index))
	}
	return count, err
}

// Total returns the sum of all the counters.
func (c Counter) Total() (total extern.Count) {
	add := func(count extern.Count) {
		total.Packets += count.Packets
		total.Bytes += count.Bytes
	}
	switch {
	case c.Array != nil:
		for _, count := range c.Array.Scan(false) {
			add(count)
		}
	case c.Table != nil:
		for _, count := range c.Table.Counts(false) {
			add(count)
		}
	}
	return total
}

// Write sets a counter.
func (c Counter) Write(index int, count extern.Count) error {
	if c.Array != nil {
		return c.Array.Write(index, count)
	}
	if err := checkDirect(c.Spec.Name, c.Table, index); err != nil {
		return err
	}
	return c.Table.WriteCounter(table.Handle(index), count.Bytes, count.Packets)
}

// Reset sets every counter to zero.
func (c Counter) Reset() error {
	if c.Array != nil {
		c.Array.Reset()
		return nil
	}
	if err := checkDirect(c.Spec.Name, c.Table, 0); err != nil {
		return err
	}
	return c.Table.ResetCounters()
}

// Scan yields every counter with its index. With reset it leaves each at zero, and loses no packet.
func (c Counter) Scan(reset bool) (iter.Seq2[int, extern.Count], error) {
	if c.Array != nil {
		return c.Array.Scan(reset), nil
	}
	if err := checkDirect(c.Spec.Name, c.Table, 0); err != nil {
		return nil, err
	}
	return func(yield func(int, extern.Count) bool) {
		for handle, count := range c.Table.Counts(reset) {
			if !yield(int(handle), count) {
				return
			}
		}
	}, nil
}

// Rates returns a meter's rates, or none if it is unconfigured.
func (m Meter) Rates(index int) ([]extern.Rate, error) {
	if m.Array != nil {
		return m.Array.Rates(index)
	}
	if err := checkDirect(m.Spec.Name, m.Table, index); err != nil {
		return nil, err
	}
	return m.Table.MeterRates(table.Handle(index))
}

// Set gives one meter its rates.
func (m Meter) Set(index int, rates []extern.Rate) error {
	if m.Array != nil {
		return m.Array.Set(index, rates)
	}
	if err := checkDirect(m.Spec.Name, m.Table, index); err != nil {
		return err
	}
	return m.Table.SetMeterRates(table.Handle(index), rates)
}

// SetAll gives every meter the same rates, also those of entries yet to come.
func (m Meter) SetAll(rates []extern.Rate) error {
	cells, err := m.Cells()
	if err != nil {
		return err
	}
	return cells.SetAll(rates)
}

// Cells returns the meters as an array. A direct meter has one for each place in its table.
func (m Meter) Cells() (*extern.Meter, error) {
	if m.Array != nil {
		return m.Array, nil
	}
	if err := checkDirect(m.Spec.Name, m.Table, 0); err != nil {
		return nil, err
	}
	return m.Table.DirectMeter(), nil
}
