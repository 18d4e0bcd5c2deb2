package gnmi_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/gnmi"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

// rig is device 7, which runs the wire between the ports p1 and p2, and has the CPU port 9.
type rig struct {
	*testing.T
	ctx    context.Context
	engine *engine.Switch
	ports  map[uint32]*engine.MemoryPort
	client pb.GNMIClient
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func newRig(t *testing.T) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	r := &rig{T: t, ctx: ctx, ports: map[uint32]*engine.MemoryPort{}}
	var err error
	r.engine, err = engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}})
	r.must(err)
	wire, err := os.ReadFile("../../../examples/wire/wire.json")
	r.must(err)
	r.must(r.engine.Load(wire))
	for _, number := range []uint32{1, 2, 9} {
		r.plug(number, fmt.Sprint("p", number))
	}
	d, server := device.New(r.engine, device.Config{DeviceID: 7}), grpc.NewServer(grpc.WaitForHandlers(true))
	gnmi.Register(server, d, 9)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	r.must(err)
	go func() { _ = server.Serve(listener) }()
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	r.must(err)
	t.Cleanup(func() {
		cancel()
		conn.Close()
		server.Stop()
		d.Close()
		r.must(r.engine.Close())
	})
	r.client = pb.NewGNMIClient(conn)
	return r
}

func (r *rig) plug(number uint32, name string) {
	r.ports[number] = engine.NewMemoryPort(name)
	r.must(r.engine.AddPort(number, r.ports[number]))
}

// forward returns once a frame of 60 bytes has gone from p1 to p2, and is counted.
func (r *rig) forward() {
	r.must(r.ports[1].Send(r.ctx, make([]byte, 60)))
	_, err := r.ports[2].Receive(r.ctx)
	r.must(err)
	r.engine.Synchronize()
}

// path writes the text format of a path such as "a/b[name=c]".
func path(text string) (elems string) {
	for elem := range strings.SplitSeq(text, "/") {
		name, key, keyed := strings.Cut(strings.TrimSuffix(elem, "]"), "[")
		elems += fmt.Sprintf("elem { name: %q ", name)
		if k, v, _ := strings.Cut(key, "="); keyed {
			elems += fmt.Sprintf("key { key: %q value: %q }", k, v)
		}
		elems += "}"
	}
	return "path { " + elems + " } "
}

func parse[M proto.Message](r *rig, m M, text string) M {
	r.Helper()
	r.must(prototext.Unmarshal([]byte(text), m))
	return m
}

// lines has "NAME/LEAF=VALUE" for each update, and "-NAME" for each delete.
func lines(n *pb.Notification) (all []string) {
	short := func(p *pb.Path) string {
		text := p.Elem[1].Key["name"]
		for _, elem := range p.Elem[2:] {
			text += "/" + elem.Name
		}
		return text
	}
	for _, p := range n.GetDelete() {
		all = append(all, "-"+short(p))
	}
	for _, u := range n.GetUpdate() {
		m := u.Val.ProtoReflect()
		value := m.Get(m.WhichOneof(m.Descriptor().Oneofs().Get(0))).Interface()
		if text, ok := value.([]byte); ok {
			value = "json " + string(text)
		}
		all = append(all, fmt.Sprint(short(u.Path), "=", value))
	}
	return all
}

const (
	every  = "interfaces/interface[name=*]/"
	first  = "interfaces/interface[name=p1]/"
	inPkts = first + "state/counters/in-pkts"
)

func TestGetFindsLeaves(t *testing.T) {
	r := newRig(t)
	r.forward()
	r.plug(3, "p1")
	for request, want := range map[string]string{
		path(every + "state/ifindex"):                                         "p1/state/ifindex=1 p2/state/ifindex=2 7-3@p1/state/ifindex=3",
		path("interfaces/interface/name"):                                     "p1/name=p1 p2/name=p2 7-3@p1/name=7-3@p1",
		path(first+"state/oper-status") + path(first+"state/id"):              "p1/state/oper-status=UP p1/state/id=1",
		path("interfaces/interface[name=7-2@p2]/state/name"):                  "7-2@p2/state/name=7-2@p2",
		path("openconfig-interfaces:" + first + "*/enabled"):                  "p1/config/enabled=true p1/state/enabled=true",
		path(first + ".../in-octets"):                                         "p1/state/counters/in-octets=60",
		path("interfaces/interface[name=p2]/.../out-unicast-pkts"):            "p2/state/counters/out-unicast-pkts=1",
		path(first+"...") + "type: CONFIG":                                    "p1/name=p1 p1/config/name=p1 p1/config/type=iana-if-type:ethernetCsmacd p1/config/enabled=true",
		path(inPkts) + path(first+"state/id") + "encoding: JSON_IETF":         `p1/state/counters/in-pkts=json "1" p1/state/id=json 1`,
		"prefix" + path(first + "state")[len("path"):] + path("admin-status"): "p1/state/admin-status=UP",
	} {
		response, err := r.client.Get(r.ctx, parse(r, new(pb.GetRequest), request))
		r.must(err)
		var got []string
		for _, n := range response.Notification {
			got = append(got, lines(n)...)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s\n got %s\nwant %s", request, got, want)
		}
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	r := newRig(t)
	for request, want := range map[string]codes.Code{
		path("interfaces/interface[name=p9]"):    codes.NotFound, // the CPU port
		path("interfaces/interface[id=1]"):       codes.InvalidArgument,
		path("components"):                       codes.Unimplemented,
		path(first + "state/mtu"):                codes.Unimplemented,
		path(strings.Repeat(".../", 99) + "x"):   codes.InvalidArgument,
		path("interfaces") + "encoding: ASCII":   codes.Unimplemented,
		`path { origin: "cli" }`:                 codes.Unimplemented,
		`path { element: "interfaces" }`:         codes.Unimplemented,
		strings.Repeat(path("interfaces"), 5000): codes.ResourceExhausted,
	} {
		if _, err := r.client.Get(r.ctx, parse(r, new(pb.GetRequest), request)); status.Code(err) != want {
			t.Errorf("%.99s: got %v, want %v", request, err, want)
		}
	}
	if _, err := r.client.Set(r.ctx, new(pb.SetRequest)); status.Code(err) != codes.Unimplemented {
		t.Errorf("Set: %v", err)
	}
	if _, err := r.subscribe("").stream.Recv(); status.Code(err) != codes.InvalidArgument {
		t.Errorf("no subscription: %v", err)
	}
}

type subscriber struct {
	*rig
	stream pb.GNMI_SubscribeClient
}

func (r *rig) subscribe(list string) *subscriber {
	stream, err := r.client.Subscribe(r.ctx)
	r.must(err)
	r.must(stream.Send(parse(r, new(pb.SubscribeRequest), "subscribe { "+list+" }")))
	return &subscriber{r, stream}
}

func (s *subscriber) next() string {
	s.Helper()
	response, err := s.stream.Recv()
	s.must(err)
	if response.GetSyncResponse() {
		return "sync"
	}
	return strings.Join(lines(response.GetUpdate()), " ")
}

func (s *subscriber) expect(messages ...string) {
	s.Helper()
	for _, want := range messages {
		if got := s.next(); got != want {
			s.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestOnceSendsEverythingAndEnds(t *testing.T) {
	s := newRig(t).subscribe("mode: ONCE subscription { " + path("interfaces/interface/...") + " }")
	got := strings.Fields(s.next())
	for _, want := range []string{"p1/state/name=p1", "p2/state/ifindex=2", "p2/state/oper-status=UP", "p2/state/counters/in-discards=0"} {
		if !slices.Contains(got, want) {
			t.Errorf("%s is not in %s", want, got)
		}
	}
	s.expect("sync")
	if _, err := s.stream.Recv(); !errors.Is(err, io.EOF) {
		t.Errorf("the call ended with %v", err)
	}
}

func TestEachPollIsAnswered(t *testing.T) {
	s := newRig(t).subscribe("mode: POLL subscription { " + path(inPkts) + " }")
	s.expect("p1/state/counters/in-pkts=0", "sync")
	s.forward()
	s.must(s.stream.Send(parse(s.rig, new(pb.SubscribeRequest), "poll {}")))
	s.expect("p1/state/counters/in-pkts=1", "sync")
}

func TestSamplesAndHeartbeatsRepeatValues(t *testing.T) {
	r := newRig(t)
	for _, mode := range []string{"mode: SAMPLE sample_interval: 1", "mode: ON_CHANGE heartbeat_interval: 1"} {
		s := r.subscribe("subscription { " + path(first+"state/id") + mode + " }")
		r.must(s.stream.CloseSend())
		s.expect("p1/state/id=1", "sync", "p1/state/id=1", "p1/state/id=1")
	}
}

func TestOnlyChangedCountersAreSent(t *testing.T) {
	for _, mode := range []string{"mode: SAMPLE sample_interval: 1 suppress_redundant: true", "mode: ON_CHANGE", "mode: TARGET_DEFINED"} {
		s := newRig(t).subscribe("updates_only: true subscription { " + path(every+"state/counters/in-pkts") + mode + " }")
		s.expect("sync")
		s.forward()
		s.expect("p1/state/counters/in-pkts=1")
		s.forward()
		s.expect("p1/state/counters/in-pkts=2")
	}
}

func TestPortsComeAndGo(t *testing.T) {
	s := newRig(t).subscribe("subscription { " + path(every+"state/oper-status") + "mode: ON_CHANGE }")
	s.expect("p1/state/oper-status=UP p2/state/oper-status=UP", "sync")
	s.plug(3, "p3")
	s.expect("p3/state/oper-status=UP")
	s.must(s.engine.RemovePort(1))
	s.expect("p1/state/oper-status=NOT_PRESENT", "-p1")
	s.must(s.stream.Send(parse(s.rig, new(pb.SubscribeRequest), "poll {}")))
	if _, err := s.stream.Recv(); status.Code(err) != codes.InvalidArgument {
		t.Errorf("a second request: %v", err)
	}
}
