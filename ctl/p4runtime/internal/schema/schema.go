// Package schema ties a P4Info to the program that it describes, and translates between
// P4Runtime's messages and the program's keys, actions and values. It holds no state.
//
// Its errors are gRPC statuses with the codes that the specification gives.
package schema

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// Schema is the objects of a program that a P4Info names.
type Schema struct {
	Tables    Catalog[*Table]
	Profiles  Catalog[*Profile]
	Counters  Catalog[*Counter]
	Meters    Catalog[*Meter]
	Registers Catalog[*Register]
	ValueSets Catalog[*ValueSet]
	Digests   Catalog[*Digest]

	PacketIn, PacketOut Header
}

// Object is what every object of a P4Info has.
type Object struct {
	ID   uint32
	Name string
}

func objectOf(p *p4config.Preamble) Object { return Object{p.GetId(), p.GetName()} }

// Catalog is the objects of one kind, in the P4Info's order.
type Catalog[T any] struct {
	All     []T
	kind    string
	byID    map[uint32]T
	omitted map[uint32]string // the names of those that the compiler left out of the program
}

// Get returns the object with that ID.
func (c *Catalog[T]) Get(id uint32) (T, error) {
	item, ok := c.byID[id]
	if ok {
		return item, nil
	}
	if name, omitted := c.omitted[id]; omitted {
		return item, status.Errorf(codes.FailedPrecondition, "%s %q is in the P4Info, but the compiler left it out of the program", c.kind, name)
	}
	return item, Invalid("the P4Info has no %s with ID %d", c.kind, id)
}

// Select returns the object with that ID, or all of them for the wildcard, 0.
func (c *Catalog[T]) Select(id uint32) ([]T, error) {
	if id == 0 {
		return c.All, nil
	}
	item, err := c.Get(id)
	if err != nil {
		return nil, err
	}
	return []T{item}, nil
}

// Invalid returns an INVALID_ARGUMENT error.
func Invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// Within puts the place in front of an error's message, and keeps its code.
func Within(err error, kind, name string) error {
	if err == nil {
		return nil
	}
	s := status.Convert(err)
	return status.Errorf(s.Code(), "%s %s: %s", kind, name, s.Message())
}

// binder holds what Bind needs while it runs.
type binder struct {
	*Schema
	info    *p4config.P4Info
	program *program.Model
	dialect dialect
	ids     map[uint32]bool
	actions Catalog[*p4config.Action]
}

type described interface{ GetPreamble() *p4config.Preamble }

// Bind checks that a P4Info describes the program. With asBMv2, the Schema also takes the values that
// bmv2's server takes and the specification does not.
func Bind(info *p4config.P4Info, p *program.Model, asBMv2 bool) (*Schema, error) {
	b := &binder{Schema: new(Schema), info: info, program: p, dialect: dialect{asBMv2}, ids: map[uint32]bool{}}
	asIs := func(a *p4config.Action) (*p4config.Action, error) { return a, nil }
	for _, step := range []func() error{
		func() error { return fill(b, &b.actions, "action", info.GetActions(), asIs) },
		func() error { return fill(b, &b.Profiles, "action profile", info.GetActionProfiles(), b.profile) },
		func() error { return fill(b, &b.Tables, "table", info.GetTables(), b.table) },
		func() error { return fill(b, &b.Counters, "counter", info.GetCounters(), b.counter) },
		func() error { return fill(b, &b.Meters, "meter", info.GetMeters(), b.meter) },
		func() error { return fill(b, &b.Registers, "register", info.GetRegisters(), b.register) },
		func() error { return fill(b, &b.ValueSets, "value set", info.GetValueSets(), b.valueSet) },
		func() error { return fill(b, &b.Digests, "digest", info.GetDigests(), b.digest) },
		b.headers,
	} {
		if err := step(); err != nil {
			return nil, Invalid("%s; send the P4Info and the JSON of one run of p4c", status.Convert(err).Message())
		}
	}
	return b.Schema, nil
}

// fill binds each object of a kind. bind returns nil for one that the compiler left out.
func fill[I described, T any](b *binder, c *Catalog[*T], kind string, infos []I, bind func(I) (*T, error)) error {
	*c = Catalog[*T]{kind: kind, byID: map[uint32]*T{}, omitted: map[uint32]string{}}
	for _, info := range infos {
		o := objectOf(info.GetPreamble())
		if o.ID == 0 || b.ids[o.ID] {
			return Invalid("%s %s: its ID, %d, is zero or is another object's", kind, o.Name, o.ID)
		}
		b.ids[o.ID] = true
		switch item, err := bind(info); {
		case err != nil:
			return Within(err, kind, o.Name)
		case item == nil:
			c.omitted[o.ID] = o.Name
		default:
			c.All, c.byID[o.ID] = append(c.All, item), item
		}
	}
	return nil
}

var errAbsent = Invalid("the program does not have it")

// named returns the program's object that a preamble names.
func named[T any](list []T, info described, name func(T) string) (found T, err error) {
	i := slices.IndexFunc(list, func(item T) bool { return name(item) == info.GetPreamble().GetName() })
	if i < 0 {
		return found, errAbsent
	}
	return list[i], nil
}

// checkWidth compares a width in the P4Info with the program's. A named type may be one that P4
// lets a server translate. This one does not, so its values have the program's width.
func checkWidth(declared int32, named *p4config.P4NamedType, actual int) error {
	if int(declared) != actual && named == nil {
		return Invalid("it has %d bits in the P4Info and %d in the program", declared, actual)
	}
	return nil
}
