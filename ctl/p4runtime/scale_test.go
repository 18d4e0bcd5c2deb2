package p4runtime_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/port/porttest"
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

func TestEachUpdateOfALongBatchHasItsOwnOutcome(t *testing.T) {
	r := newRig(t, "router")
	r.writeAll([]*p4v1.WriteRequest{r.routes(100, 20_000)}) // enough for the table to prefetch
	request, want := r.routes(0, 100), make([]codes.Code, 100)
	request.Updates[33], want[33] = request.Updates[32], codes.AlreadyExists
	request.Updates[40] = parse[p4v1.Update](r, "type: INSERT entity { "+nextHop+" }")
	request.Updates[64].Entity, want[64] = nil, codes.InvalidArgument
	request.Updates[99].Entity.GetTableEntry().Match[0].FieldId, want[99] = 9, codes.InvalidArgument
	_, err := r.client.Write(r.ctx, request)
	if got := r.codesOf(err, len(want)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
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

// bmv2 sends one response, and clients that were written for it may take only the first.
func TestBMv2AnswersInOneResponseWhatFitsOne(t *testing.T) {
	const n = 60_000 // about 2 MiB
	r := newBMv2Rig(t, "router")
	r.writeAll([]*p4v1.WriteRequest{r.routes(0, n)})
	stream, err := r.client.Read(r.ctx, parse[p4v1.ReadRequest](r, "device_id: 7 entities { table_entry {} }"))
	r.must(err)
	if first, err := stream.Recv(); len(first.GetEntities()) != n {
		t.Errorf("the first response has %d entries (%v)", len(first.GetEntities()), err)
	}
}

func TestAReadShowsNoMemberThatWasDeletedWhileItWaited(t *testing.T) {
	const n = 64
	r := newRig(t, "tables")
	for id := range uint32(n) {
		r.insert(member("profile", id+1, call("note10", "01")))
	}
	request := &p4v1.ReadRequest{DeviceId: deviceID}
	request.Entities = slices.Repeat([]*p4v1.Entity{parse[p4v1.Entity](r, "action_profile_member {}")}, 5000) // several responses
	stream, err := r.dial(grpc.WithStaticStreamWindowSize(1<<16)).Read(r.ctx, request)
	r.must(err)
	response, err := stream.Recv()
	for id := range uint32(n) {
		r.remove(member("profile", id+1, ""))
	}
	for ; err == nil; response, err = stream.Recv() {
		for _, e := range response.Entities {
			if e.GetActionProfileMember().MemberId > n {
				t.Fatalf("nobody wrote %v", e)
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Error(err)
	}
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

const manyRoutes = 999_000 // which leaves room for the routes of some flows

// encodedRoutes returns manyRoutes in requests that a client only has to copy.
func (r *rig) encodedRoutes(batch int) (requests []*p4v1.WriteRequest) {
	for first := 0; first < manyRoutes; first += batch {
		encoded, err := proto.Marshal(r.routes(first, batch))
		r.must(err)
		request := new(p4v1.WriteRequest)
		request.ProtoReflect().SetUnknown(encoded)
		requests = append(requests, request)
	}
	return requests
}

func (r *rig) writeAll(requests []*p4v1.WriteRequest) {
	for _, request := range requests {
		_, err := r.client.Write(r.Context(), request)
		r.must(err)
	}
}

// BenchmarkBatchedWrites inserts routes in random order over loopback, a thousand in a request and one
// request at a time, with and without a worker that forwards to other routes as fast as it can.
func BenchmarkBatchedWrites(b *testing.B) {
	const flows = 1000
	for _, traffic := range []string{"idle", "forwarding"} {
		b.Run(traffic, func(b *testing.B) {
			r, port := newRig(b, "router"), new(porttest.Flood)
			requests, ofFlows := r.encodedRoutes(1000), r.routes(manyRoutes, flows)
			for _, u := range ofFlows.Updates {
				port.AddFlowTo(binary.BigEndian.Uint32(u.Entity.GetTableEntry().Match[0].GetLpm().Value) + 1)
			}
			r.insert(entry("next_hops", exact(1, "02"), does("forward", "04", "01", "02")))
			if traffic == "forwarding" {
				r.must(r.engine.AddPort(4, port))
			}
			var before, during float64
			var took time.Duration
			for b.Loop() {
				r.command("table_clear routes")
				r.writeAll([]*p4v1.WriteRequest{ofFlows})
				before += port.RateDuring(func() { time.Sleep(500 * time.Millisecond) })
				start := time.Now()
				during += port.RateDuring(func() { r.writeAll(requests) })
				took += time.Since(start)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(b.N*manyRoutes)/took.Seconds(), "routes/s")
			if traffic == "forwarding" {
				b.ReportMetric(during/float64(b.N)/1e6, "Mpps-during")
				b.ReportMetric(100*during/before, "%-of-before")
			}
		})
	}
}

// BenchmarkRead gives how far a read of every route raises the peak memory of a switch's own process.
func BenchmarkRead(b *testing.B) {
	var process *exec.Cmd
	r := startSwitch(b, func(c *exec.Cmd) error { process = c; return c.Start() }, "--", "--grpc-server-addr", ":0")
	proc := fmt.Sprint("/proc/", process.Process.Pid)
	peakKiB := func() (n int) {
		status, err := os.ReadFile(proc + "/status")
		r.must(err)
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, err = fmt.Sscan(rest, &n)
		r.must(err)
		return n
	}
	r.client = r.dial()
	r.elect()
	r.must(r.set(verifyAndCommit, r.config("router")))
	r.writeAll(r.encodedRoutes(1000))
	r.must(os.WriteFile(proc+"/clear_refs", []byte("5"), 0)) // which resets the peak
	before := peakKiB()
	for b.Loop() {
		found, err := r.read("table_entry {}")
		if len(found) != manyRoutes {
			b.Fatalf("read %d routes (%v)", len(found), err)
		}
	}
	b.ReportMetric(float64(peakKiB()-before)/1024, "MiB-added")
}
