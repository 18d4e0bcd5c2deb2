package schema

import (
	"math"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
)

// Meter is an array of meters.
type Meter struct {
	Object
	Spec *program.Meter
	Type MeterType
}

// MeterType says which configurations a meter takes. Every meter in the program has two rates.
type MeterType p4config.MeterSpec_Type

func (b *binder) meter(info *p4config.Meter) (*Meter, error) {
	spec, err := named(b.program.Meters, info, func(m *program.Meter) string { return m.Name })
	if err != nil {
		return nil, nil // as for a counter
	}
	if spec.Direct {
		return nil, errAbsent
	}
	return &Meter{objectOf(info.Preamble), spec, b.meterType(info.GetSpec())}, nil
}

func (b *binder) meterType(spec *p4config.MeterSpec) MeterType {
	if b.dialect.bmv2 { // which knows no other type
		return MeterType(p4config.MeterSpec_TWO_RATE_THREE_COLOR)
	}
	return MeterType(spec.GetType())
}

// ResetsMeter reports whether a configuration is the default, which bmv2's controllers write as -1.
func ResetsMeter(c *p4v1.MeterConfig) bool {
	return c == nil || c.Cir == -1 && c.Cburst == -1 && c.Pir == -1 && c.Pburst == -1
}

const microsPerSecond = 1e6

// Rates returns the rates for a configuration, or none for the default, which passes everything.
func (t MeterType) Rates(c *p4v1.MeterConfig) ([]extern.Rate, error) {
	kind := p4config.MeterSpec_Type(t)
	switch {
	case ResetsMeter(c):
		return nil, nil
	case min(c.Cir, c.Cburst, c.Pir, c.Pburst, c.Eburst) < 0:
		return nil, Invalid("a meter's rates and bursts cannot be negative")
	case c.Pir < c.Cir:
		return nil, Invalid("the peak rate, %d, is below the committed rate, %d", c.Pir, c.Cir)
	case kind != p4config.MeterSpec_TWO_RATE_THREE_COLOR && (c.Pir != c.Cir || c.Pburst != c.Cburst):
		return nil, Invalid("a single-rate meter needs pir equal to cir, and pburst to cburst")
	case c.Eburst != 0 && kind != p4config.MeterSpec_SINGLE_RATE_THREE_COLOR:
		return nil, Invalid("only a single-rate three-colour meter takes an eburst")
	case c.Eburst != 0:
		return nil, status.Error(codes.Unimplemented, "meters have no excess burst; use a two-rate meter")
	}
	return []extern.Rate{
		{PerMicrosecond: float64(c.Cir) / microsPerSecond, Burst: uint64(c.Cburst)},
		{PerMicrosecond: float64(c.Pir) / microsPerSecond, Burst: uint64(c.Pburst)},
	}, nil
}

// MeterConfig undoes Rates.
func MeterConfig(rates []extern.Rate) *p4v1.MeterConfig {
	if len(rates) == 0 {
		return nil
	}
	perSecond := func(r extern.Rate) int64 {
		if rate := math.Round(r.PerMicrosecond * microsPerSecond); rate < math.MaxInt64 {
			return int64(rate)
		}
		return math.MaxInt64
	}
	burst := func(r extern.Rate) int64 { return int64(min(r.Burst, math.MaxInt64)) }
	committed, peak := rates[0], rates[len(rates)-1]
	return &p4v1.MeterConfig{Cir: perSecond(committed), Cburst: burst(committed), Pir: perSecond(peak), Pburst: burst(peak)}
}
