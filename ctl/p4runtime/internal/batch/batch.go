// Package batch decodes a WriteRequest one update at a time.
//
// The usual shape of a table entry is decoded by hand, into messages that are used again. Anything
// else goes to the general decoder, which tests hold this one against.
//
// No library is fast enough. At 500,000 routes a second there are 2 µs for each, and the table takes
// about half. In one run, a route took 0.17 µs here, 1.5 µs with proto.Unmarshal (BenchmarkDecode has
// both), and 0.7 µs with vtprotobuf 0.6's pooled unsafe decoder, which still allocates every oneof.
package batch

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

const updatesField = 4

// MaxUpdates bounds the memory for the outcomes of a request whose updates are tiny.
const MaxUpdates = 1 << 22

// Split returns a request without its updates, and each update still encoded.
func Split(encoded []byte) (request *p4v1.WriteRequest, updates [][]byte, err error) {
	const shortUpdate = 32 // bytes, about those of a route
	var others []byte
	updates = make([][]byte, 0, min(len(encoded)/shortUpdate, 1<<16))
	for len(encoded) > 0 {
		number, kind, n := protowire.ConsumeField(encoded)
		if n < 0 {
			return nil, nil, protowire.ParseError(n)
		}
		if number == updatesField && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(encoded)
			update, _ := protowire.ConsumeBytes(encoded[tag:])
			updates = append(updates, update)
			if len(updates) > MaxUpdates {
				return nil, nil, fmt.Errorf("it has over %d updates; send smaller batches", MaxUpdates)
			}
		} else {
			others = append(others, encoded[:n]...)
		}
		encoded = encoded[n:]
	}
	request = new(p4v1.WriteRequest)
	return request, updates, proto.Unmarshal(others, request)
}

// Decoder decodes updates. The zero Decoder is ready.
type Decoder struct {
	update p4v1.Update
	entity p4v1.Entity
	kind   p4v1.Entity_TableEntry
	entry  p4v1.TableEntry
	target target

	matches []*match
	params  []*p4v1.Action_Param
}

// Decode returns an update. If it is a table entry, it shares encoded's bytes, and is good only
// until the next call.
func (d *Decoder) Decode(encoded []byte) (*p4v1.Update, error) {
	if d.usualUpdate(encoded) {
		return &d.update, nil
	}
	u := new(p4v1.Update)
	return u, proto.Unmarshal(encoded, u)
}

// fields walks a message whose fields are all varints or strings of bytes, with numbers below 16.
type fields struct {
	rest     []byte
	repeated uint64 // the one tag that may come again
	seen     uint16
	usual    bool // false once anything else is met

	tag    uint64 // the present field's number and wire type, see field
	number uint64
	bytes  []byte
}

func walk(encoded []byte, repeated uint64) fields {
	return fields{rest: encoded, repeated: repeated, usual: true}
}

// A field's tag is its number times field, plus its wire type.
const field, varint, bytes = 8, uint64(protowire.VarintType), uint64(protowire.BytesType)

func (f *fields) next() bool {
	if len(f.rest) == 0 || !f.usual {
		return false
	}
	f.tag = uint64(f.rest[0])
	// Either kind of field goes on with a varint, its value or its length, which is mostly one byte.
	n, bit := 1, uint16(1)<<(f.tag/field)
	if len(f.rest) > 1 && f.rest[1] < 0x80 {
		f.number = uint64(f.rest[1])
	} else {
		f.number, n = protowire.ConsumeVarint(f.rest[1:])
	}
	switch kind := f.tag % field; {
	case kind == varint:
	case kind == bytes && n > 0 && f.number <= uint64(len(f.rest)-1-n):
		f.bytes = f.rest[1+n:][:f.number]
		n += len(f.bytes)
	default:
		n = -1
	}
	f.usual = n >= 0 && bit != 0 && (f.seen&bit == 0 || f.tag == f.repeated)
	if f.usual {
		f.rest, f.seen = f.rest[1+n:], f.seen|bit
	}
	return f.usual
}
