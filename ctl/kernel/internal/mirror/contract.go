package mirror

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/internal/program"
)

// This file is the Go side of examples/common/kernel.p4.

type action uint8

const (
	toHost action = iota
	drop
	attach
	hostOnly
	via
	spread
	toGateway
	onLink
	toNeighbour
	actionCount
)

// effect is an action with its parameters.
type effect struct {
	action   action
	number   uint16 // a port, a path or a count of buckets
	mtu      uint16
	src, dst [6]byte
}

// actions take the first few of an effect's number, src, mtu and dst, but for toNeighbour.
var actions = [actionCount]struct {
	name   string
	widths []int
}{
	toHost:      {"kernel_to_host", nil},
	drop:        {"kernel_drop", nil},
	attach:      {"kernel_attach", []int{portBits, 48}},
	hostOnly:    {"kernel_host_only", []int{portBits}},
	via:         {"kernel_via", []int{16}},
	spread:      {"kernel_spread", []int{16}},
	toGateway:   {"kernel_to_gateway", []int{portBits, 48, 16, 48}},
	onLink:      {"kernel_on_link", []int{portBits, 48, 16}},
	toNeighbour: {"kernel_to_neighbour", []int{48}},
}

const portBits = 9

// MaxPort is the highest port that the tables can name.
const MaxPort = 1<<portBits - 1

// parameters is room for an effect as a table takes it.
type parameters struct {
	bytes [16]byte
	list  [4][]byte
}

func (p *parameters) of(e effect) [][]byte {
	p.list = [4][]byte{p.bytes[:2], p.bytes[2:8], p.bytes[8:10], p.bytes[10:]}
	binary.BigEndian.PutUint16(p.list[0], e.number)
	copy(p.list[1], e.src[:])
	binary.BigEndian.PutUint16(p.list[2], e.mtu)
	copy(p.list[3], e.dst[:])
	if e.action == toNeighbour {
		return p.list[3:]
	}
	return p.list[:len(actions[e.action].widths)]
}

// contract is what one table must be like. Its key is a number, a value, or the one and then the other.
type contract struct {
	name                  string
	numberBits, valueBits int
	kind                  program.MatchKind
	needs                 []action
}

var (
	portsContract   = contract{"kernel_ports", portBits, 0, program.MatchExact, []action{attach, hostOnly}}
	pathsContract   = contract{"kernel_paths", 16, 0, program.MatchExact, []action{toGateway, onLink, spread, toHost, drop}}
	bucketsContract = contract{"kernel_buckets", 16, 16, program.MatchExact, []action{toGateway, onLink, toHost}}
)

func routesContract(family string, bits int) contract {
	return contract{"kernel_" + family + "_routes", 0, bits, program.MatchLPM, []action{via, toHost, drop}}
}

func neighboursContract(family string, bits int) contract {
	return contract{"kernel_" + family + "_neighbours", portBits, bits, program.MatchExact, []action{toNeighbour}}
}

// find returns the store's table in a program, if it is as the contract says.
func (c contract) find(p *device.Objects) (b binding, err error) {
	if b.table, err = p.Table(c.name); err != nil {
		return b, fmt.Errorf("the program has no table %s", c.name)
	}
	widths := slices.DeleteFunc([]int{c.numberBits, c.valueBits}, func(bits int) bool { return bits == 0 })
	spec := b.table.Spec
	if !slices.EqualFunc(spec.Keys, widths, func(k program.Key, bits int) bool { return k.Kind == c.kind && k.Field.Field.Width == bits }) {
		return b, fmt.Errorf("table %s must have %s keys of %v bits", spec.Name, c.kind, widths)
	}
	if spec.Profile != nil || spec.ConstEntries {
		return b, fmt.Errorf("table %s must have neither an action profile nor constant entries", spec.Name)
	}
	for _, a := range c.needs {
		found, err := p.TableActions(b.table).Find(actions[a].name)
		if err != nil || !slices.EqualFunc(found.Params, actions[a].widths, func(p program.Param, bits int) bool { return p.Width == bits }) {
			return b, fmt.Errorf("table %s must have an action %s with parameters of %v bits", spec.Name, actions[a].name, actions[a].widths)
		}
		b.actions[a] = found
	}
	return b, nil
}

// Check says whether a program has the tables that a mirror fills.
func Check(p *device.Objects) error {
	_, err := New(nil).findTables(p)
	return err
}

func (m *Mirror) findTables(p *device.Objects) (bindings []binding, err error) {
	for _, s := range m.stores() {
		b, err := s.find(p)
		if err != nil {
			return nil, fmt.Errorf("%w; #include kernel.p4, from examples/common, and apply its control KernelRouter in ingress, "+
				"as examples/edge/edge.p4 does", err)
		}
		bindings = append(bindings, b)
	}
	return bindings, nil
}
