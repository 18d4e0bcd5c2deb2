package command

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/extern"
)

func meterRates(meter device.Meter, words []string) ([]extern.Rate, error) {
	if want := meter.Spec.Rates; len(words) != want {
		return nil, refuse(fmt.Sprintf("Invalid number of rates, expected %d but got %d", want, len(words)),
			"meter %s has %s, not %d; write RATE:BURST for each", meter.Spec.Name, plural(want, "rate"), len(words))
	}
	rates := make([]extern.Rate, len(words))
	for i, word := range words {
		rateText, burstText, _ := strings.Cut(word, ":")
		rate, err := strconv.ParseFloat(rateText, 64)
		if whole, ok := literal.Count(rateText); ok {
			rate, err = float64(whole), nil
		}
		burst, ok := literal.Count(burstText)
		if err != nil || !ok || math.IsNaN(rate) || math.IsInf(rate, 0) {
			return nil, refuse("Error while parsing rates", "%s is not RATE:BURST, such as 0.5:1000", names.Quote(word))
		}
		rates[i] = extern.Rate{PerMicrosecond: rate, Burst: burst}
	}
	return rates, nil
}

func meterSetRates(s *Session, args []string) error {
	meter, index, err := indexed(s, args, (*device.Objects).Meter)
	if err != nil {
		return err
	}
	rates, err := meterRates(meter, args[2:])
	if err != nil {
		return err
	}
	return meter.Set(index, rates)
}

func meterArraySetRates(s *Session, args []string) error {
	meter, err := lookUp(s, args[0], (*device.Objects).Meter)
	if err != nil {
		return err
	}
	rates, err := meterRates(meter, args[1:])
	if err != nil {
		return err
	}
	return meter.SetAll(rates)
}

func meterGetRates(s *Session, args []string) error {
	meter, index, err := indexed(s, args, (*device.Objects).Meter)
	if err != nil {
		return err
	}
	rates, err := meter.Rates(index)
	if err != nil {
		return err
	}
	if len(rates) != meter.Spec.Rates {
		s.printf("WARNING: expected %d rates but only received %d", meter.Spec.Rates, len(rates))
	}
	for i, rate := range rates {
		s.printf("%d: info rate = %s, burst size = %d", i, pythonFloat(rate.PerMicrosecond), rate.Burst)
	}
	if !s.wantsJSON() { // as in counterRead
		return nil
	}
	views := make([]object, len(rates))
	for i, rate := range rates {
		views[i] = object{"per_microsecond": rate.PerMicrosecond, "burst": rate.Burst}
	}
	s.result = object{"name": meter.Spec.Name, "index": index, "rates": views}
	return nil
}

// pythonFloat writes a number as Python's print does.
func pythonFloat(x float64) string {
	if size := math.Abs(x); size != 0 && (size < 1e-4 || size >= 1e16) {
		return strconv.FormatFloat(x, 'e', -1, 64)
	}
	text := strconv.FormatFloat(x, 'f', -1, 64)
	if !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}
