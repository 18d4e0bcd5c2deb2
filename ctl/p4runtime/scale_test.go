package p4runtime_test

import (
	"fmt"
	"runtime"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// routes returns a batch of /24 routes.
func (r *rig) routes(first, n int) *p4v1.WriteRequest {
	request := &p4v1.WriteRequest{DeviceId: deviceID, ElectionId: election}
	model := parse[p4v1.Entity](r, route).GetTableEntry()
	for i := first; i < first+n; i++ {
		scattered := uint32(i) * 2654435761 // a permutation of the low 24 bits
		prefix := &p4v1.FieldMatch_LPM{Value: []byte{byte(scattered >> 16), byte(scattered >> 8), byte(scattered), 0}, PrefixLen: 24}
		request.Updates = append(request.Updates, &p4v1.Update{Type: p4v1.Update_INSERT, Entity: &p4v1.Entity{
			Entity: &p4v1.Entity_TableEntry{TableEntry: &p4v1.TableEntry{
				TableId: model.TableId, Action: model.Action,
				Match: []*p4v1.FieldMatch{{FieldId: 1, FieldMatchType: &p4v1.FieldMatch_Lpm{Lpm: prefix}}},
			}},
		}})
	}
	return request
}

func TestALongReadFitsAClientsDefaultLimit(t *testing.T) {
	const n = 130_000 // over 4 MiB, written and read
	r := newRig(t, "router")
	_, err := r.client.Write(r.ctx, r.routes(0, n))
	r.must(err)
	// This client never reads its answer, and holds nobody up.
	_, err = r.dial().Read(r.ctx, parse[p4v1.ReadRequest](r, "device_id: 7 entities { table_entry {} }"))
	r.must(err)
	found, err := r.read("table_entry {}")
	r.must(err)
	if len(found) != n {
		t.Errorf("read %d entries, want %d", len(found), n)
	}
	r.insert(nextHop)
}

// liveHeap returns the bytes that the collector cannot free.
func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestAReadHoldsOneResponseAtATime(t *testing.T) {
	r := newRig(t, "sketch")
	request := &p4v1.ReadRequest{DeviceId: deviceID}
	for range 10_000 { // over a gigabyte in all
		request.Entities = append(request.Entities, parse[p4v1.Entity](r, "register_entry {}"))
	}
	before := liveHeap()
	stream, err := r.dial(grpc.WithStaticStreamWindowSize(1<<16)).Read(r.ctx, request)
	r.must(err)
	for range 3 {
		_, err = stream.Recv()
		r.must(err)
	}
	if grown := liveHeap() - before; grown > 16<<20 {
		t.Errorf("the read holds %d MiB", grown>>20)
	}
	// It goes on in the program that it began in.
	r.must(r.set(verifyAndCommit, r.config("wire")))
	for range 5 {
		_, err = stream.Recv()
		r.must(err)
	}
}

// encodedRoutes returns a million routes in requests that a client only has to copy.
func (r *rig) encodedRoutes(batch int) (requests []*p4v1.WriteRequest) {
	for first := 0; first < 1_000_000; first += batch {
		encoded, err := proto.Marshal(r.routes(first, batch))
		r.must(err)
		request := new(p4v1.WriteRequest)
		request.ProtoReflect().SetUnknown(encoded)
		requests = append(requests, request)
	}
	return requests
}

// BenchmarkBatchedWrites inserts a million routes in random order over loopback, one request at a
// time. The rate is from the first encoded request to the last answer.
func BenchmarkBatchedWrites(b *testing.B) {
	for _, batch := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(batch), func(b *testing.B) {
			r := newRig(b, "router")
			requests := r.encodedRoutes(batch)
			for b.Loop() {
				for _, request := range requests {
					_, err := r.client.Write(b.Context(), request)
					r.must(err)
				}
				b.StopTimer()
				r.command("table_clear routes")
				b.StartTimer()
			}
			b.ReportMetric(float64(b.N*len(requests)*batch)/b.Elapsed().Seconds(), "routes/s")
		})
	}
}
