package schema

import (
	"math/big"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

type dataKind uint8

const (
	unsignedData dataKind = iota
	signedData
	enumValueData // a serializable enum
	boolData
	enumData
	errorData
	structData // this kind and those after it have members
	tupleData
	headerData
)

// dataType is the type of a register or a digest. The program holds a value of it as its leaves.
type dataType struct {
	kind    dataKind
	width   int
	members []*dataType
	numbers map[string]uint64 // of an enum's or an error's names
}

const (
	// maxTypeNodes ends a type that contains itself.
	maxTypeNodes = 4096
	// nameWidth is what p4c gives to an enum or an error.
	nameWidth = 32
)

var errUnsupportedType = status.Error(codes.Unimplemented, "its type has a varbit, a stack, a union or a translated type, which bmv2's JSON cannot hold there")

// dataType takes one from budget for each node.
func (b *binder) dataType(spec *p4config.P4DataTypeSpec, budget *int) (*dataType, error) {
	*budget--
	if *budget < 0 {
		return nil, Invalid("its type contains itself, or has more than %d parts", maxTypeNodes)
	}
	types := b.info.GetTypeInfo()
	t, members := new(dataType), []*p4config.P4DataTypeSpec(nil)
	switch s := spec.GetTypeSpec().(type) {
	case *p4config.P4DataTypeSpec_Bitstring:
		t.width = int(s.Bitstring.GetBit().GetBitwidth())
		if s.Bitstring.GetInt() != nil {
			t.kind, t.width = signedData, int(s.Bitstring.GetInt().Bitwidth)
		} else if s.Bitstring.GetBit() == nil {
			return nil, errUnsupportedType
		}
	case *p4config.P4DataTypeSpec_SerializableEnum:
		t.kind, t.width = enumValueData, int(types.GetSerializableEnums()[s.SerializableEnum.GetName()].GetUnderlyingType().GetBitwidth())
	case *p4config.P4DataTypeSpec_Bool:
		t.kind, t.width = boolData, 1
	case *p4config.P4DataTypeSpec_Enum:
		t.kind, t.width, t.numbers = enumData, nameWidth, b.program.Enums[s.Enum.GetName()]
	case *p4config.P4DataTypeSpec_Error:
		t.kind, t.width, t.numbers = errorData, nameWidth, b.program.Errors
	case *p4config.P4DataTypeSpec_NewType:
		named := types.GetNewTypes()[s.NewType.GetName()]
		t.width = int(named.GetTranslatedType().GetSdnBitwidth())
		if t.width == 0 {
			return b.dataType(named.GetOriginalType(), budget)
		}
	case *p4config.P4DataTypeSpec_Tuple:
		t.kind, members = tupleData, s.Tuple.GetMembers()
	case *p4config.P4DataTypeSpec_Struct:
		t.kind = structData
		for _, m := range types.GetStructs()[s.Struct.GetName()].GetMembers() {
			members = append(members, m.GetTypeSpec())
		}
	case *p4config.P4DataTypeSpec_Header:
		t.kind = headerData
		for _, m := range types.GetHeaders()[s.Header.GetName()].GetMembers() {
			members = append(members, &p4config.P4DataTypeSpec{TypeSpec: &p4config.P4DataTypeSpec_Bitstring{Bitstring: m.GetTypeSpec()}})
		}
	default:
		return nil, errUnsupportedType
	}
	if t.width < 0 || t.width > maxWidth {
		return nil, Invalid("its type has a part of %d bits", t.width)
	}
	for _, spec := range members {
		member, err := b.dataType(spec, budget)
		if err != nil {
			return nil, err
		}
		t.members = append(t.members, member)
	}
	return t, nil
}

// widths appends the width of each leaf.
func (t *dataType) widths(list []int) []int {
	if t.kind < structData {
		return append(list, t.width)
	}
	for _, m := range t.members {
		list = m.widths(list)
	}
	return list
}

// encode takes its leaves from the front of the list.
func (t *dataType) encode(leaves *[]*big.Int) *p4v1.P4Data {
	if t.kind < structData {
		v := (*leaves)[0]
		*leaves = (*leaves)[1:]
		return t.encodeLeaf(v)
	}
	members := new(p4v1.P4StructLike)
	for _, m := range t.members {
		members.Members = append(members.Members, m.encode(leaves))
	}
	switch t.kind {
	case structData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_Struct{Struct: members}}
	case tupleData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_Tuple{Tuple: members}}
	}
	header := &p4v1.P4Header{IsValid: true}
	for _, m := range members.Members {
		header.Bitstrings = append(header.Bitstrings, m.GetBitstring())
	}
	return &p4v1.P4Data{Data: &p4v1.P4Data_Header{Header: header}}
}

func (t *dataType) encodeLeaf(v *big.Int) *p4v1.P4Data {
	switch t.kind {
	case signedData:
		v = signed(wrap(v, t.width), t.width)
		size := bytesIn(signedWidth(v))
		return bitstring(wrap(v, 8*size).FillBytes(make([]byte, size)))
	case enumValueData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_EnumValue{EnumValue: Canonical(v.Bytes())}}
	case boolData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_Bool{Bool: v.Sign() != 0}}
	case enumData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_Enum{Enum: t.nameOf(v)}}
	case errorData:
		return &p4v1.P4Data{Data: &p4v1.P4Data_Error{Error: t.nameOf(v)}}
	}
	return bitstring(Canonical(v.Bytes()))
}

func bitstring(b []byte) *p4v1.P4Data {
	return &p4v1.P4Data{Data: &p4v1.P4Data_Bitstring{Bitstring: b}}
}

func (t *dataType) nameOf(v *big.Int) string {
	for name, number := range t.numbers {
		if number == v.Uint64() {
			return name
		}
	}
	return v.String()
}

var errDataType = Invalid("the data is not of the type that the P4Info gives")

// decode appends the leaves of a value.
func (t *dataType) decode(leaves []*big.Int, data *p4v1.P4Data) (_ []*big.Int, err error) {
	var members []*p4v1.P4Data
	switch {
	case t.kind < structData:
		v, err := t.decodeLeaf(data)
		return append(leaves, v), err
	case t.kind == structData:
		members = data.GetStruct().GetMembers()
	case t.kind == tupleData:
		members = data.GetTuple().GetMembers()
	case data.GetHeader().GetIsValid():
		for _, b := range data.GetHeader().Bitstrings {
			members = append(members, bitstring(b))
		}
	}
	if len(members) != len(t.members) {
		return nil, errDataType
	}
	for i, m := range t.members {
		if leaves, err = m.decode(leaves, members[i]); err != nil {
			return nil, err
		}
	}
	return leaves, nil
}

func (t *dataType) decodeLeaf(data *p4v1.P4Data) (*big.Int, error) {
	switch d := data.GetData().(type) {
	case *p4v1.P4Data_Bitstring:
		if t.kind == signedData {
			return decodeSigned(d.Bitstring, t.width)
		}
		if t.kind == unsignedData {
			return decodeUnsigned(d.Bitstring, t.width, codes.OutOfRange)
		}
	case *p4v1.P4Data_EnumValue:
		if t.kind == enumValueData {
			return decodeUnsigned(d.EnumValue, t.width, codes.OutOfRange)
		}
	case *p4v1.P4Data_Bool:
		if t.kind == boolData && d.Bool {
			return big.NewInt(1), nil
		} else if t.kind == boolData {
			return new(big.Int), nil
		}
	case *p4v1.P4Data_Enum:
		if number, ok := t.numbers[d.Enum]; ok && t.kind == enumData {
			return new(big.Int).SetUint64(number), nil
		}
	case *p4v1.P4Data_Error:
		if number, ok := t.numbers[d.Error]; ok && t.kind == errorData {
			return new(big.Int).SetUint64(number), nil
		}
	}
	return nil, errDataType
}
