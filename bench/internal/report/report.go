// Package report is what a benchmark found, in the form that is stored, and how it is shown.
package report

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/measure"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// Version rises when a key goes or changes its meaning. New keys may come without it.
const Version = 1

const maxFileSize = 64 << 20

// Report has one of Memory, Wire and Suite.
type Report struct {
	Version int       `json:"version"`
	Subject string    `json:"subject"`
	Date    time.Time `json:"date"`
	Build   string    `json:"bmx"`
	Machine Machine   `json:"machine"`
	*Totals           // of all of Memory
	Memory  []Run     `json:"memory,omitempty"`
	Wire    []Search  `json:"wire,omitempty"`
	Suite   *Suite    `json:"suite,omitempty"`
	Notes   []string  `json:"notes,omitempty"`
}

// Totals is the headline of a run in memory.
type Totals struct {
	NsPerPacket     float64 `json:"ns_per_packet"`
	AllocsPerPacket float64 `json:"allocs_per_packet"`
	PacketsIn       uint64  `json:"packets_in"`
	PacketsOut      uint64  `json:"packets_out"`
}

// Run is one set of packets through one worker in memory.
type Run struct {
	Name      string  `json:"name"`
	Flows     int     `json:"flows"`
	MeanBytes float64 `json:"mean_bytes"`
	Totals
	Spread   Spread            `json:"spread"`
	Rounds   []float64         `json:"rounds,omitempty"`
	Copied   uint64            `json:"copied"`
	Sent     map[uint32]uint64 `json:"sent_by_port,omitempty"`
	Drops    map[string]uint64 `json:"drops,omitempty"`
	Profile  []Part            `json:"profile,omitempty"`
	Baseline *Spread           `json:"baseline,omitempty"`
	Slowdown float64           `json:"over_baseline,omitempty"`
	// Ports is the same packets with no program. NetSlowdown is Slowdown with that taken off both sides.
	Ports       *Spread `json:"ports,omitempty"`
	NetSlowdown *Spread `json:"net_over_baseline,omitempty"`
	BMv2        *Rival  `json:"bmv2,omitempty"`
}

// Spread is how a figure varied within a run: mostly the nanoseconds that a packet took in its rounds.
type Spread struct {
	Best   float64 `json:"best"`
	P10    float64 `json:"p10"`
	Median float64 `json:"median"`
	P90    float64 `json:"p90"`
}

// SpreadOf sums up rounds.
func SpreadOf(rounds []float64) Spread {
	at := func(q float64) float64 { return Round(measure.Quantile(rounds, q)) }
	return Spread{at(0), at(0.1), at(0.5), at(0.9)}
}

// Round keeps three decimals.
func Round(v float64) float64 { return math.Round(v*1000) / 1000 }

// Ratio is a/b, or 0 if b is, since JSON has no infinity.
func Ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// Part is a section of the program, or a step of the engine.
type Part struct {
	Name        string  `json:"name"`
	NsPerPacket float64 `json:"ns_per_packet"`
	Source      string  `json:"source,omitempty"`
	Cause       string  `json:"cause,omitempty"`
}

// Rival is the same work on bmv2.
type Rival struct {
	NsPerPacket float64 `json:"ns_per_packet"`
	PacketsIn   int     `json:"packets_in"`
	PacketsOut  int     `json:"packets_out"`
}

// Search is the search for the highest rate without loss, on one device at one frame size.
type Search struct {
	Device    string  `json:"device"`
	FrameSize int     `json:"frame_size"`    // with the 4 bytes of the frame check sequence
	LineRate  float64 `json:"line_rate_pps"` // 0 if unknown
	Limit     Limit   `json:"limit"`
	Best      *Trial  `json:"best"`  // nil if every rate lost packets
	Light     *Trial  `json:"light"` // at a tenth of the best rate, when no queue should build up
	Trials    []Trial `json:"trials"`
}

// Limit says what kept a rate from being higher.
type Limit string

// The limits.
const (
	ByDevice    Limit = "device"
	ByLine      Limit = "line"
	ByGenerator Limit = "generator"
	BySink      Limit = "sink"
)

// Trial is a stream of packets at one rate.
type Trial struct {
	Asked      float64 `json:"asked_pps"` // 0 for as fast as possible
	Rate       float64 `json:"sent_pps"`
	Sent       uint64  `json:"sent"`
	Lost       uint64  `json:"lost"`
	LostInSink uint64  `json:"lost_in_sink"`
	Reordered  uint64  `json:"reordered"`
	Duplicated uint64  `json:"duplicated"`
	Latency    Latency `json:"latency_us"`
}

// Loss returns the share of the packets that were lost.
func (t Trial) Loss() float64 { return Ratio(float64(t.Lost), float64(t.Sent)) }

// Latency is percentiles in microseconds.
type Latency struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

// Suite is the project's own workloads, held against its targets.
type Suite struct {
	Workloads []Run     `json:"workloads"`
	Sizes     []Timing  `json:"frame_sizes,omitempty"`
	Veth      []Timing  `json:"veth,omitempty"`
	Links     []Contest `json:"links,omitempty"`
	Targets   []Target  `json:"targets"`
}

// Timing is one side of a comparison.
type Timing struct {
	Name   string `json:"name"`
	Spread Spread `json:"spread"`
}

// Target is a figure and what it must be.
type Target struct {
	Name    string  `json:"name"`
	Value   float64 `json:"value"`
	Limit   float64 `json:"limit"`
	AtLeast bool    `json:"at_least"`
	Met     bool    `json:"met"`
}

// WriteJSON writes the stored form.
func (r *Report) WriteJSON(w io.Writer) error { return writeJSON(w, r) }

// Read opens a stored report.
func Read(path string) (*Report, error) {
	const remedy = "write one with bmx bench --json"
	text, err := textfile.ReadFile(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, remedy)
	}
	r := new(Report)
	err = json.Unmarshal(text, r)
	switch {
	case r.Version > Version:
		return nil, fmt.Errorf("%s is a report of version %d, and this bmx reads version %d; use a newer bmx", path, r.Version, Version)
	case err != nil:
		return nil, fmt.Errorf("%s is not a benchmark report (%w); %s", path, err, remedy)
	case r.Version < 1 || len(r.Memory) == 0 && len(r.Wire) == 0 && r.Suite == nil:
		return nil, fmt.Errorf("%s is not a benchmark report: it has no version or no figures; %s", path, remedy)
	}
	return r, nil
}
