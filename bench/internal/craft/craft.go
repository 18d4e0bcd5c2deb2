// Package craft makes packets for any program: packets that walk its parser, hit the entries that
// are loaded, have the checksums that it verifies, and are forwarded.
//
// It follows the program with a packet of random bits, remembers which bits each field came from,
// and at each transition and table fixes those bits so that a random case or entry matches.
package craft

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/state"
)

// Order says what packets to make.
type Order struct {
	Flows int // different packets
	Size  int // a packet is longer only if no way through the parser fits
	Seed  uint64
	// Port is where packets enter, unless a transition or an entry asks for another and OnlyPort is false.
	Port     uint32
	OnlyPort bool
	// Tail is the last bytes of every packet. They come after all headers.
	Tail []byte
	// Forwards runs a packet on the real switch, and reports whether it came out as wanted.
	Forwards func(port uint32, data []byte) bool
}

type maker struct {
	Order
	*state.Instance
	rng     *rand.Rand
	entries []entries
	hashes  map[string]hash.Func
	ideal   merit

	ingressPorts, egressPorts, parserErrors []program.FieldRef
}

// merit orders packets by how well they do what was asked.
type merit int

const (
	fits merit = 1 << iota
	parses
	hitsEntry
	isForwarded
)

type candidate struct {
	port  uint32
	data  []byte
	merit merit
}

const (
	// pilot is the number of walks that show what can be had from a program.
	pilot = 1024
	// A rare kind of packet gets this many walks for each flow, and then there are fewer flows.
	maxWalksPerFlow = 16
	// Packets enter at no more ports than this, since the switch polls each one.
	maxPorts = 8
)

// Packets returns up to o.Flows packets of the best kind that it finds, and at least one.
func Packets(ctx context.Context, inst *state.Instance, o Order) (traffic.Set, error) {
	m := &maker{
		Order: o, Instance: inst, rng: rand.New(rand.NewPCG(o.Seed, 0)), hashes: map[string]hash.Func{},
		ingressPorts: intrinsic(inst.Program, "ingress_port"), egressPorts: intrinsic(inst.Program, "egress_port"),
		parserErrors: intrinsic(inst.Program, "parser_error"), ideal: isForwarded | parses | fits,
	}
	for _, t := range inst.Tables {
		m.entries = append(m.entries, entries{all: slices.Collect(t.Entries())})
		if t.Len() > 0 && len(t.Spec.Entries) == 0 {
			m.ideal |= hitsEntry
		}
	}
	best, loose := m.best(false), false
	if best.merit < m.ideal {
		if other := m.best(true); other.merit > best.merit {
			best, loose = other, true
		}
	}
	set, seen := traffic.Set{}, map[string]bool{string(best.data): true}
	set.Add(best.port, best.data)
	for walks := 0; len(seen) < o.Flows && walks < maxWalksPerFlow*max(o.Flows, pilot); walks++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		c := m.candidate(loose)
		if c.merit >= best.merit && !seen[string(c.data)] && (set[c.port] != nil || len(set) < maxPorts) {
			seen[string(c.data)] = true
			set.Add(c.port, c.data)
		}
	}
	return set, nil
}

func (m *maker) best(loose bool) candidate {
	best := m.candidate(loose)
	for walks := 0; walks < pilot && best.merit < m.ideal; walks++ {
		if c := m.candidate(loose); c.merit > best.merit {
			best = c
		}
	}
	return best
}

func (m *maker) candidate(loose bool) (c candidate) {
	w := m.newWalk(loose)
	if w.parse() {
		c.merit |= parses
	}
	w.noteChecksums()
	w.apply()
	copy(w.data[len(w.data)-len(m.Tail):], m.Tail)
	w.fillChecksums()
	c.port, c.data = binary.BigEndian.Uint32(w.data), w.data[portBytes:]
	if len(c.data) == m.Size {
		c.merit |= fits
	}
	if w.hits > 0 {
		c.merit |= hitsEntry
	}
	if m.Forwards(c.port, c.data) {
		c.merit |= isForwarded
	}
	return c
}
