package schema

import (
	"math/big"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// Counter is an array of counters.
type Counter struct {
	Object
	Spec *program.Counter
}

func (b *binder) counter(info *p4config.Counter) (*Counter, error) {
	spec, err := named(b.program.Counters, info, func(c *program.Counter) string { return c.Name })
	if err != nil {
		return nil, nil // p4c removes dead code after it has written the P4Info
	}
	if spec.Direct {
		return nil, errAbsent
	}
	return &Counter{objectOf(info.Preamble), spec}, nil
}

// Register is an array of cells.
type Register struct {
	Object
	Spec *program.Register
	// Unsupported is not nil if the cells cannot be read or written.
	Unsupported error
	data        *dataType
	widths      []int
}

func (b *binder) register(info *p4config.Register) (*Register, error) {
	spec, err := named(b.program.Registers, info, func(r *program.Register) string { return r.Name })
	if err != nil {
		return nil, b.unlessBMv2(err)
	}
	r := &Register{Object: objectOf(info.Preamble), Spec: spec}
	r.data, r.Unsupported = b.dataType(info.TypeSpec, new(maxTypeNodes))
	if r.Unsupported != nil {
		return r, unlessUnimplemented(r.Unsupported)
	}
	if r.data.kind == boolData || info.TypeSpec.GetNewType() != nil && r.data.kind == unsignedData {
		r.data.width = spec.Width
	}
	r.widths = r.data.widths(nil)
	return r, checkWidth(int32(total(r.widths)), nil, spec.Width)
}

// unlessBMv2 lets an object be absent from the program, since bmv2's server does not look for it.
func (b *binder) unlessBMv2(absent error) error {
	if b.dialect.bmv2 {
		return nil
	}
	return absent
}

// unlessUnimplemented lets a program run although one of its objects is out of a controller's reach.
func unlessUnimplemented(err error) error {
	if status.Code(err) == codes.Unimplemented {
		return nil
	}
	return err
}

// Encode returns the data in a cell. It may use the message of an earlier call again.
func (r *Register) Encode(cell []byte, earlier *p4v1.P4Data) *p4v1.P4Data {
	if bits, ok := earlier.GetData().(*p4v1.P4Data_Bitstring); ok && r.data.kind == unsignedData {
		bits.Bitstring = Canonical(cell)
		return earlier
	}
	if r.data.kind == unsignedData {
		return bitstring(Canonical(cell))
	}
	return r.data.encode(new(unpack(cell, r.widths)))
}

// Decode returns the cell for some data.
func (r *Register) Decode(data *p4v1.P4Data) ([]byte, error) {
	leaves, err := r.data.decode(nil, data)
	if err != nil {
		return nil, err
	}
	return pack(leaves, r.widths), nil
}

// Digest is one type of digest. The program has a learn list for each place that sends it.
type Digest struct {
	Object
	Lists []*program.FieldList
	// Unsupported is not nil if its samples cannot be sent.
	Unsupported error
	data        *dataType
}

func (b *binder) digest(info *p4config.Digest) (*Digest, error) {
	d := &Digest{Object: objectOf(info.Preamble)}
	for _, list := range b.program.LearnLists {
		if list.Name == d.Name {
			d.Lists = append(d.Lists, list)
		}
	}
	if len(d.Lists) == 0 {
		return nil, b.unlessBMv2(errAbsent)
	}
	d.data, d.Unsupported = b.dataType(info.TypeSpec, new(maxTypeNodes))
	if d.Unsupported != nil {
		return d, unlessUnimplemented(d.Unsupported)
	}
	for _, list := range d.Lists {
		if n := len(d.data.widths(nil)); n != len(list.Elements) {
			return nil, Invalid("it has %d fields in the P4Info and %d in the program", n, len(list.Elements))
		}
	}
	return d, nil
}

// Encode returns the data in a sample of one of the lists, whose fields are each padded to bytes.
func (d *Digest) Encode(list *program.FieldList, sample []byte) *p4v1.P4Data {
	leaves := make([]*big.Int, len(list.Elements))
	for i, e := range list.Elements {
		width := e.Width
		if e.Op == program.FieldOf {
			width = e.Field.Field.Width
		}
		size := min(bytesIn(width), len(sample))
		leaves[i], sample = new(big.Int).SetBytes(sample[:size]), sample[size:]
	}
	return d.data.encode(&leaves)
}

// ValueSet is a parser's value set.
type ValueSet struct {
	Object
	Spec   *program.ValueSet
	Size   int
	fields fields
	widths []int
}

func (b *binder) valueSet(info *p4config.ValueSet) (*ValueSet, error) {
	spec, err := named(b.program.ValueSets, info, func(v *program.ValueSet) string { return v.Name })
	if err != nil {
		return nil, b.unlessBMv2(err)
	}
	v := &ValueSet{Object: objectOf(info.Preamble), Spec: spec, Size: int(info.Size)}
	for i, m := range info.Match {
		f := field{id: m.GetId(), name: m.GetName(), kind: m.GetMatchType(), width: int(m.GetBitwidth()), key: i}
		if f.width < 0 || f.width > spec.Width {
			return nil, checkWidth(m.GetBitwidth(), nil, spec.Width)
		}
		v.fields, v.widths = append(v.fields, f), append(v.widths, f.width)
	}
	return v, checkWidth(int32(total(v.widths)), nil, spec.Width)
}

// Decode returns the value of a member. bmv2's value sets hold whole values, so a field of any
// match kind must match exactly one.
func (v *ValueSet) Decode(member *p4v1.ValueSetMember) ([]byte, error) {
	key, err := v.fields.decode(member.GetMatch(), nil)
	if err != nil {
		return nil, err
	}
	values := make([]*big.Int, len(key))
	for i, f := range v.fields {
		if !f.matchesOne(key[i]) {
			return nil, status.Errorf(codes.Unimplemented, "field %s must match a single value; add a member for each", f.name)
		}
		values[i] = new(big.Int).SetBytes(key[i].Value)
	}
	return pack(values, v.widths), nil
}

// Encode returns the member for a value.
func (v *ValueSet) Encode(value []byte) *p4v1.ValueSetMember {
	key := make([]program.Match, len(v.fields))
	for i, part := range unpack(value, v.widths) {
		b := part.FillBytes(make([]byte, bytesIn(v.widths[i])))
		key[i] = program.Match{Value: b, End: b, Mask: ones(v.widths[i]), PrefixLen: 8 * len(b)}
	}
	return &p4v1.ValueSetMember{Match: v.fields.encode(key, new(Reply))}
}
