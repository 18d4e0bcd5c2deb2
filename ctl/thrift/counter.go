package thrift

import (
	"context"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/table"
)

// Counters and meters. A direct one is reached through its table, and has no name here.
var (
	errCounterName = &standard.InvalidCounterOperation{Code: standard.CounterOperationErrorCode_INVALID_COUNTER_NAME}
	errMeterName   = &standard.InvalidMeterOperation{Code: standard.MeterOperationErrorCode_INVALID_METER_NAME}
)

func (s *standardService) onCounter(cxt int32, name string, do func(device.Counter) error) error {
	counter, err := find(s.device, cxt, name, (*device.Objects).Counter, errCounterName)
	if err != nil {
		return err
	}
	if counter.Spec.Direct {
		return errCounterName
	}
	return counterRefusal(do(counter))
}

func (s *standardService) BmCounterRead(_ context.Context, cxt int32, name string, index int32) (*standard.BmCounterValue, error) {
	var count extern.Count
	err := s.onCounter(cxt, name, func(c device.Counter) (err error) {
		count, err = c.Read(int(index))
		return err
	})
	return &standard.BmCounterValue{Bytes: int64(count.Bytes), Packets: int64(count.Packets)}, err
}

func (s *standardService) BmCounterWrite(_ context.Context, cxt int32, name string, index int32, value *standard.BmCounterValue) error {
	count := readCount(value)
	return s.onCounter(cxt, name, func(c device.Counter) error { return c.Write(int(index), count) })
}

func (s *standardService) BmCounterResetAll(_ context.Context, cxt int32, name string) error {
	return s.onCounter(cxt, name, device.Counter.Reset)
}

func (s *standardService) BmMtReadCounter(_ context.Context, cxt int32, name string, entry int32) (*standard.BmCounterValue, error) {
	var bytes, packets uint64
	err := s.onTable(cxt, name, func(t namedTable) (err error) {
		bytes, packets, err = t.ReadCounter(table.Handle(entry))
		return err
	})
	return &standard.BmCounterValue{Bytes: int64(bytes), Packets: int64(packets)}, err
}

func (s *standardService) BmMtWriteCounter(_ context.Context, cxt int32, name string, entry int32, value *standard.BmCounterValue) error {
	count := readCount(value)
	return s.onTable(cxt, name, func(t namedTable) error { return t.WriteCounter(table.Handle(entry), count.Bytes, count.Packets) })
}

func (s *standardService) BmMtResetCounters(_ context.Context, cxt int32, name string) error {
	return s.onTable(cxt, name, namedTable.ResetCounters)
}

func readCount(value *standard.BmCounterValue) extern.Count {
	if value == nil {
		return extern.Count{}
	}
	return extern.Count{Bytes: uint64(value.Bytes), Packets: uint64(value.Packets)}
}

func (s *standardService) onMeter(cxt int32, name string, do func(device.Meter) error) error {
	meter, err := find(s.device, cxt, name, (*device.Objects).Meter, errMeterName)
	if err != nil {
		return err
	}
	if meter.Spec.Direct {
		return errMeterName
	}
	return meterRefusal(do(meter))
}

func (s *standardService) BmMeterGetRates(_ context.Context, cxt int32, name string, index int32) ([]*standard.BmMeterRateConfig, error) {
	var rates []extern.Rate
	err := s.onMeter(cxt, name, func(m device.Meter) (err error) {
		rates, err = m.Rates(int(index))
		return err
	})
	return writeRates(rates), err
}

func (s *standardService) BmMeterSetRates(_ context.Context, cxt int32, name string, index int32, rates []*standard.BmMeterRateConfig) error {
	return s.onMeter(cxt, name, func(m device.Meter) error { return m.Set(int(index), readRates(rates)) })
}

func (s *standardService) BmMeterArraySetRates(_ context.Context, cxt int32, name string, rates []*standard.BmMeterRateConfig) error {
	return s.onMeter(cxt, name, func(m device.Meter) error { return m.SetAll(readRates(rates)) })
}

func (s *standardService) BmMtGetMeterRates(_ context.Context, cxt int32, name string, entry int32) ([]*standard.BmMeterRateConfig, error) {
	var rates []extern.Rate
	err := s.onTable(cxt, name, func(t namedTable) (err error) {
		rates, err = t.MeterRates(table.Handle(entry))
		return err
	})
	return writeRates(rates), err
}

func (s *standardService) BmMtSetMeterRates(_ context.Context, cxt int32, name string, entry int32, rates []*standard.BmMeterRateConfig) error {
	return s.onTable(cxt, name, func(t namedTable) error { return t.SetMeterRates(table.Handle(entry), readRates(rates)) })
}

func readRates(configs []*standard.BmMeterRateConfig) []extern.Rate {
	rates := make([]extern.Rate, len(configs))
	for i, c := range configs {
		rates[i] = extern.Rate{PerMicrosecond: c.UnitsPerMicros, Burst: uint64(uint32(c.BurstSize))}
	}
	return rates
}

func writeRates(rates []extern.Rate) []*standard.BmMeterRateConfig {
	configs := make([]*standard.BmMeterRateConfig, len(rates))
	for i, r := range rates {
		configs[i] = &standard.BmMeterRateConfig{UnitsPerMicros: r.PerMicrosecond, BurstSize: int32(r.Burst)}
	}
	return configs
}
