package entity

import (
	"math"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
	"github.com/bmx-switch/bmx/internal/extern"
)

// rewriteAsBMv2 turns an update that bmv2's server reads in a way of its own into the one that the
// specification has for that meaning. The rules that depend on the state test Switch.AsBMv2 instead.
func rewriteAsBMv2(u *p4v1.Update) {
	resetCounter := func(data **p4v1.CounterData) {
		if u.Type == p4v1.Update_DELETE {
			u.Type, *data = p4v1.Update_MODIFY, nil
		}
		if *data == nil {
			*data = new(p4v1.CounterData)
		}
	}
	switch e := u.GetEntity().GetEntity().(type) {
	case *p4v1.Entity_TableEntry:
		e.TableEntry.IsConst = false
		unlimit(e.TableEntry.MeterConfig)
	case *p4v1.Entity_CounterEntry:
		resetCounter(&e.CounterEntry.Data)
	case *p4v1.Entity_DirectCounterEntry:
		resetCounter(&e.DirectCounterEntry.Data)
	case *p4v1.Entity_MeterEntry:
		unlimit(e.MeterEntry.Config)
	case *p4v1.Entity_DirectMeterEntry:
		unlimit(e.DirectMeterEntry.Config)
	}
}

// unlimit replaces -1 by the highest rate or burst that bmv2 has.
func unlimit(c *p4v1.MeterConfig) {
	if c != nil && !schema.ResetsMeter(c) {
		replaceInMeter(c, -1, math.MaxInt64, -1, math.MaxUint32)
		c.Eburst = 0 // which bmv2 overlooks
	}
}

// meterConfig returns rates as a controller reads them.
func (host *Switch) meterConfig(rates []extern.Rate) *p4v1.MeterConfig {
	c := schema.MeterConfig(rates)
	if c != nil && host.AsBMv2 {
		replaceInMeter(c, math.MaxInt64, -1, math.MaxUint32, -1)
	}
	return c
}

func replaceInMeter(c *p4v1.MeterConfig, oldRate, newRate, oldBurst, newBurst int64) {
	replace := func(field *int64, old, with int64) {
		if *field == old {
			*field = with
		}
	}
	replace(&c.Cir, oldRate, newRate)
	replace(&c.Pir, oldRate, newRate)
	replace(&c.Cburst, oldBurst, newBurst)
	replace(&c.Pburst, oldBurst, newBurst)
}

// refuse returns an error with the specification's code, or with bmv2's.
func (host *Switch) refuse(specified, ofBMv2 codes.Code, format string, args ...any) error {
	if host.AsBMv2 {
		return status.Errorf(ofBMv2, format, args...)
	}
	return status.Errorf(specified, format, args...)
}
