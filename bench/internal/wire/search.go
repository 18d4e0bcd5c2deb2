package wire

import (
	"errors"

	"github.com/bmx-switch/bmx/bench/internal/report"
)

const (
	// Overhead is the bytes that Ethernet adds between frames: the preamble and the gap.
	Overhead = 20
	// CheckSequence is the bytes at the end of a frame that the NIC adds and takes off.
	CheckSequence = 4

	maxTrials  = 12
	resolution = 0.02
)

// ErrSilent means that the device sent nothing back.
var ErrSilent = errors.New("no packet came back")

// Search finds the highest rate at which no more than the tolerated share of packets is lost, as
// RFC 2544 does: first the line rate, or all that the generator can send, and then by halving.
func Search(lineRate, tolerated float64, trial func(rate float64) (report.Trial, error)) (report.Search, error) {
	s := report.Search{LineRate: report.Round(lineRate), Limit: report.ByDevice}
	var low, high float64
	for rate := lineRate; len(s.Trials) < maxTrials; {
		t, err := trial(rate)
		if err != nil {
			return s, err
		}
		s.Trials = append(s.Trials, t)
		first, passed := len(s.Trials) == 1, t.Loss() <= tolerated
		switch {
		case first && t.Lost == t.Sent:
			return s, ErrSilent
		case first && passed:
			s.Best, s.Limit = &t, report.ByGenerator
			if lineRate > 0 && t.Rate >= (1-resolution)*lineRate {
				s.Limit = report.ByLine
			}
			return s, nil
		case first:
			high = t.Rate
		case passed:
			low = rate
		default:
			high = rate
		}
		if passed && (s.Best == nil || t.Rate > s.Best.Rate) {
			s.Best = &t
		}
		if !passed {
			s.Limit = report.ByDevice
			if t.LostInSink >= t.Lost {
				s.Limit = report.BySink
			}
		}
		if high-low <= resolution*high {
			break
		}
		rate = (low + high) / 2
		if first {
			// What came through at full load is the best guess, and saves a slow device many halvings.
			rate = high * min(1-resolution, 1-t.Loss())
		}
	}
	return s, nil
}
