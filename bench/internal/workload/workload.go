// Package workload makes the entries and the traffic with which the example programs are measured.
// All of it is seeded, so every run gets the same. Its addresses are made up, and stay in memory
// or on links that the benchmark made.
package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/examples"
)

// Spec describes a workload.
type Spec struct {
	Name    string
	Example string // the program
	Entries int
	// Size is the length of a packet before any tunnel header.
	Size int
	// Packets is how many there are before they repeat. If it is 0 there is one for each entry, but
	// at least manyFlows.
	Packets int
	// Outputs is the ports that entries lead to. If it is nil they are all but the first of Ports.
	Outputs []uint32
	// Smaller, if not nil, is the workload with fewer entries that this one is held against.
	Smaller *Spec

	fill func(*Workload)
}

const (
	manyFlows = 1 << 16
	smallSize = 64
)

// Ports is every port that a workload uses. Most packets enter at the first.
var Ports = []uint32{1, 2, 3, 4, 5}

// Router is the workload with which frame sizes and real links are measured.
var Router = Spec{Name: "router-1k", Example: "router", Entries: 1000, Size: smallSize, fill: router}

var smallACL = Spec{Name: "acl-100", Example: "acl", Entries: 100, Size: smallSize, fill: acl}

// All is the workloads, by name.
var All = []Spec{
	{Name: "leaf", Example: "leaf", Entries: 1024, Size: smallSize, fill: leaf},
	Router,
	{Name: "router-1m", Example: "router", Entries: 1_000_000, Size: smallSize, fill: router},
	{Name: "l2", Example: "l2", Entries: 100_000, Size: smallSize, fill: l2},
	{Name: "nat", Example: "nat", Entries: 1_000_000, Size: smallSize, fill: nat},
	{Name: "vxlan", Example: "vxlan", Entries: 20_000, Size: smallSize, fill: vxlan},
	{Name: "router6", Example: "router6", Entries: 200_000, Size: smallSize, fill: router6},
	{Name: "sketch", Example: "sketch", Size: smallSize, fill: sketch},
	smallACL,
	{Name: "acl-10k", Example: "acl", Entries: 10_000, Size: smallSize, Smaller: &smallACL, fill: acl},
}

// Workload is a program with its entries and its traffic.
type Workload struct {
	Spec
	Program  []byte // JSON
	Commands []byte
	Traffic  traffic.Set
	// Baseline makes the hand-written program with the same entries.
	Baseline func() baseline.Forwarder

	rng     *rand.Rand
	scratch []byte
}

// Make generates the workload.
func (s Spec) Make() (*Workload, error) {
	text, err := examples.Programs.ReadFile(s.Example + "/" + s.Example + ".json")
	if err != nil {
		return nil, err
	}
	if s.Packets == 0 {
		s.Packets = max(s.Entries, manyFlows)
	}
	if s.Outputs == nil {
		s.Outputs = Ports[1:]
	}
	w := &Workload{Spec: s, Program: text, Traffic: traffic.Set{}, rng: rand.New(rand.NewPCG(1, uint64(s.Entries)))}
	s.fill(w)
	return w, nil
}

func (w *Workload) command(format string, args ...any) {
	w.Commands = append(fmt.Appendf(w.Commands, format, args...), '\n')
}

func (w *Workload) outPort() uint8 { return uint8(pick(w, w.Outputs)) }

func pick[T any](w *Workload, from []T) T { return from[w.rng.IntN(len(from))] }

// share is a value with its weight among others.
type share struct{ value, weight int }

func (w *Workload) draw(shares []share) int {
	total := 0
	for _, s := range shares {
		total += s.weight
	}
	left, i := w.rng.IntN(total), 0
	for ; left >= shares[i].weight; i++ {
		left -= shares[i].weight
	}
	return shares[i].value
}

// distinct calls next until it has given n different values.
func distinct[T comparable](n int, next func() T) []T {
	seen, all := make(map[T]struct{}, n), make([]T, 0, n)
	for len(all) < n {
		v := next()
		seen[v] = struct{}{}
		if len(seen) > len(all) {
			all = append(all, v)
		}
	}
	return all
}
