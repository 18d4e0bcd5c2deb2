package p4runtime_test

import (
	"math/rand/v2"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// mutate sets, clears or repeats one field somewhere in a message. Its values are small, so that
// they often name something.
func mutate(random *rand.Rand, m protoreflect.Message) {
	var set []protoreflect.FieldDescriptor
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if m.Has(fields.Get(i)) {
			set = append(set, fields.Get(i))
		}
	}
	if fields.Len() == 0 {
		return
	}
	field := fields.Get(random.IntN(fields.Len()))
	if len(set) > 0 && random.IntN(5) > 0 {
		field = set[random.IntN(len(set))]
	}
	numbers := []int64{0, 1, 2, 3, 8, 13, 111, 201, -1, 1<<31 - 1}
	number := numbers[random.IntN(len(numbers))]
	switch kind := field.Kind(); {
	case field.IsMap() || random.IntN(12) == 0 || field.IsList() && kind != protoreflect.MessageKind:
		m.Clear(field)
	case field.IsList():
		list := m.Mutable(field).List()
		if list.Len() == 0 || random.IntN(6) == 0 {
			list.AppendMutable()
		}
		mutate(random, list.Get(random.IntN(list.Len())).Message())
	case kind == protoreflect.MessageKind:
		mutate(random, m.Mutable(field).Message())
	default:
		m.Set(field, protoreflect.ValueOf(map[protoreflect.Kind]any{
			protoreflect.BoolKind: true, protoreflect.EnumKind: protoreflect.EnumNumber(number), protoreflect.StringKind: "NoError",
			protoreflect.Int32Kind: int32(number), protoreflect.Int64Kind: number,
			protoreflect.Uint32Kind: uint32(number), protoreflect.Uint64Kind: uint64(number),
			protoreflect.BytesKind: []byte{0, byte(number >> 8), byte(number)}[random.IntN(4):],
		}[kind]))
	}
}

// FuzzAlmostRightRequests sends damaged P4Infos, and damaged copies of entities that the switch has.
// An update that is refused must change nothing, and whatever state is reached must survive a copy.
func FuzzAlmostRightRequests(f *testing.F) {
	f.Add(uint64(1))
	f.Fuzz(func(t *testing.T, seed uint64) {
		for program, updates := range filled {
			r, random := newRig(t, program), rand.New(rand.NewPCG(seed, 0))
			r.must(r.write(updates...))
			for range 10 {
				config := r.config(program)
				mutate(random, config.P4Info.ProtoReflect())
				if err := r.set(verify, config); err != nil && status.Code(err) != codes.InvalidArgument {
					t.Fatalf("%v: %v", config.P4Info, err)
				}
			}
			config, before := r.config(program), r.state()
			for range 150 {
				u := &p4v1.Update{Type: p4v1.Update_Type(1 + random.IntN(3)), Entity: proto.CloneOf(before.Entities[random.IntN(len(before.Entities))])}
				for range random.IntN(4) {
					mutate(random, u.Entity.ProtoReflect())
				}
				_, err := r.readEntities(u.Entity)
				r.codesOf(err, 1)
				_, err = r.client.Write(r.ctx, &p4v1.WriteRequest{DeviceId: deviceID, ElectionId: election, Updates: []*p4v1.Update{u}})
				after := r.state()
				if r.codesOf(err, 1)[0] != codes.OK && !proto.Equal(before, after) {
					t.Fatalf("%v was refused (%v), and changed\n%v to\n%v", u, err, before, after)
				}
				before = after
			}
			r.must(r.set(reconcile, config))
			if after := r.state(); len(after.Entities) != len(before.Entities) {
				t.Fatalf("reconciling changed\n%v to\n%v", before, after)
			}
		}
	})
}
