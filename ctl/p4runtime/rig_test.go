package p4runtime_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/p4runtime"
	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
)

const (
	deviceID = 7
	cpuPort  = 255
)

// rig is a switch with memory ports 1 to 3, a server on loopback, and a client of it.
type rig struct {
	testing.TB
	ctx     context.Context
	engine  *engine.Switch
	api     *ctl.Switch
	server  *p4runtime.Server
	target  string
	ports   map[uint32]*engine.MemoryPort
	clock   atomic.Int64
	client  p4v1.P4RuntimeClient
	primary *session
	info    *p4config.P4Info // what $names in messages refer to

	logMu sync.Mutex
	log   []string
}

func (r *rig) keepLog(front, text string) {
	r.logMu.Lock()
	defer r.logMu.Unlock()
	r.log = append(r.log, front+": "+text)
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// newClientRig has no switch.
func newClientRig(t testing.TB) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return &rig{TB: t, ctx: ctx, ports: map[uint32]*engine.MemoryPort{}}
}

// newBareRig has no program and no controller.
func newBareRig(t testing.TB, c p4runtime.Config, withPorts ...uint32) *rig {
	r := newClientRig(t)
	var err error
	r.engine, err = engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Clock: r.clock.Load})
	r.must(err)
	for _, number := range withPorts {
		r.plug(number)
	}
	r.api = ctl.New(r.engine, ctl.Config{DeviceID: deviceID, Log: r.keepLog})
	if c.Address == "" {
		c.Address = ":0"
	}
	r.server, err = p4runtime.Listen(r.api, c)
	r.must(err)
	t.Cleanup(func() {
		r.must(r.server.Close())
		r.api.Close()
		r.must(r.engine.Close())
	})
	r.target = r.server.Addr().String()
	if r.server.Addr().Network() == "unix" {
		r.target = "unix:" + r.target
	}
	r.client = r.dial()
	return r
}

// newRig has a primary controller, which has committed an example or a probe.
func newRig(t testing.TB, program string) *rig {
	return newRigWith(t, p4runtime.Config{CPUPort: cpuPort}, program)
}

func newRigWith(t testing.TB, c p4runtime.Config, program string) *rig {
	r := newBareRig(t, c, 1, 2, 3)
	r.elect()
	r.must(r.set(p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, r.config(program)))
	return r
}

func (r *rig) plug(number uint32) {
	r.ports[number] = engine.NewMemoryPort(fmt.Sprint("p", number))
	r.must(r.engine.AddPort(number, r.ports[number]))
}

func (r *rig) dial(options ...grpc.DialOption) p4v1.P4RuntimeClient {
	return p4v1.NewP4RuntimeClient(r.connect(options...))
}

func (r *rig) connect(options ...grpc.DialOption) *grpc.ClientConn {
	conn, err := grpc.NewClient(r.target, append([]grpc.DialOption{grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials())}, options...)...)
	r.must(err)
	r.Cleanup(func() { conn.Close() })
	return conn
}

// config reads a program and its P4Info, whose names later messages then use.
func (r *rig) config(program string) *p4v1.ForwardingPipelineConfig {
	first := func(paths ...string) (data []byte, err error) {
		for _, path := range paths {
			if data, err = os.ReadFile(path); err == nil {
				break
			}
		}
		return data, err
	}
	example, own := "../../examples/"+program+"/"+program, "testdata/"+program
	json, err := first(example+".json", own+".json", "../../testdata/probes/"+program+".json")
	r.must(err)
	text, err := first(example+".p4info.txtpb", own+".p4info.txtpb")
	r.must(err)
	r.info = new(p4config.P4Info)
	r.must(prototext.Unmarshal(text, r.info))
	return &p4v1.ForwardingPipelineConfig{P4Info: r.info, P4DeviceConfig: json}
}

var election = &p4v1.Uint128{Low: 10}

func (r *rig) elect() {
	r.primary = r.open(r.client)
	r.primary.send(`arbitration { device_id: 7 election_id { low: 10 } }`)
	r.primary.expectElection(codes.OK, 10)
}

func (r *rig) set(action p4v1.SetForwardingPipelineConfigRequest_Action, config *p4v1.ForwardingPipelineConfig) error {
	_, err := r.client.SetForwardingPipelineConfig(r.ctx, &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: deviceID, ElectionId: election, Action: action, Config: config,
	})
	return err
}

var shorthand = regexp.MustCompile(`\$\w+|<[0-9a-f]*>`)

// parse reads the text format, in which $alias is an object's ID and <0a01> is a byte string.
func parse[M any, P interface {
	*M
	proto.Message
}](r *rig, text string) P {
	r.Helper()
	text = shorthand.ReplaceAllStringFunc(text, func(s string) string {
		if s[0] == '$' {
			return fmt.Sprint(r.id(s[1:]))
		}
		return `"` + regexp.MustCompile("..").ReplaceAllString(s[1:len(s)-1], `\x$0`) + `"`
	})
	m := P(new(M))
	if err := prototext.Unmarshal([]byte(text), m); err != nil {
		r.Fatalf("%v in %s", err, text)
	}
	return m
}

func (r *rig) id(alias string) (id uint32) {
	r.info.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		for i := 0; field.IsList() && i < v.List().Len(); i++ {
			if p := v.List().Get(i).Message().Interface().(interface{ GetPreamble() *p4config.Preamble }).GetPreamble(); p.Alias == alias {
				id = p.Id
			}
		}
		return true
	})
	if id == 0 {
		r.Fatalf("the P4Info has no %s", alias)
	}
	return id
}

// codesOf returns the code of each of a batch's n elements.
func (r *rig) codesOf(err error, n int) []codes.Code {
	r.Helper()
	list, details := make([]codes.Code, n), status.Convert(err).Proto().GetDetails()
	if err != nil && (status.Code(err) != codes.Unknown || len(details) != n) {
		r.Fatalf("the whole batch failed: %v", err)
	}
	for i, detail := range details {
		var e p4v1.Error
		r.must(detail.UnmarshalTo(&e))
		list[i] = codes.Code(e.CanonicalCode)
	}
	return list
}

// write sends updates, each its type and then an entity, as one batch.
func (r *rig) write(updates ...string) error {
	r.Helper()
	request := &p4v1.WriteRequest{DeviceId: deviceID, ElectionId: election}
	for _, u := range updates {
		op, entity, _ := strings.Cut(u, " ")
		request.Updates = append(request.Updates, parse[p4v1.Update](r, "type: "+op+" entity {"+entity+"}"))
	}
	_, err := r.client.Write(r.ctx, request)
	return err
}

func (r *rig) insert(entities ...string) { r.Helper(); r.apply("INSERT", entities) }
func (r *rig) modify(entities ...string) { r.Helper(); r.apply("MODIFY", entities) }
func (r *rig) remove(entities ...string) { r.Helper(); r.apply("DELETE", entities) }

func (r *rig) apply(op string, entities []string) {
	r.Helper()
	for _, e := range entities {
		r.must(r.write(op + " " + e))
	}
}

func (r *rig) read(filters ...string) ([]*p4v1.Entity, error) {
	r.Helper()
	var entities []*p4v1.Entity
	for _, f := range filters {
		entities = append(entities, parse[p4v1.Entity](r, f))
	}
	return r.readEntities(entities...)
}

func (r *rig) readEntities(filters ...*p4v1.Entity) (found []*p4v1.Entity, err error) {
	stream, err := r.client.Read(r.ctx, &p4v1.ReadRequest{DeviceId: deviceID, Entities: filters})
	r.must(err)
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return found, err
		}
		found = append(found, response.Entities...)
	}
}

// expect checks that a read finds exactly those entities, in that order.
func (r *rig) expect(filter string, want ...string) {
	r.Helper()
	got, err := r.read(filter)
	r.must(err)
	if !slices.EqualFunc(got, want, func(e *p4v1.Entity, text string) bool { return proto.Equal(e, parse[p4v1.Entity](r, text)) }) {
		r.Errorf("read %s\n got %v\nwant %v", filter, got, want)
	}
}

var everything = []string{
	"table_entry { counter_data {} meter_config {} }", "table_entry { is_default_action: true }", "action_profile_member {}",
	"action_profile_group {}", "counter_entry {}", "meter_entry {}", "register_entry {}", "value_set_entry {}", "digest_entry {}",
	"packet_replication_engine_entry {}", "extern_entry {}",
}

func (r *rig) state() *p4v1.ReadResponse {
	r.Helper()
	entities, err := r.read(everything...)
	r.must(err)
	return &p4v1.ReadResponse{Entities: entities}
}

// refusal is an update, or a read if it starts with READ, and the code that it must get.
type refusal struct {
	name, request string
	want          codes.Code
}

// refuses checks each code, and that no refused update has changed anything.
func (r *rig) refuses(cases []refusal) {
	r.Helper()
	before := r.state()
	for _, c := range cases {
		var err error
		if filter, ok := strings.CutPrefix(c.request, "READ "); ok {
			_, err = r.read(filter)
		} else {
			err = r.write(c.request)
		}
		if got := r.codesOf(err, 1)[0]; got != c.want {
			r.Errorf("%s: got %v (%v), want %v", c.name, got, err, c.want)
		}
	}
	if after := r.state(); !proto.Equal(before, after) {
		r.Errorf("refused updates changed the state from\n%v to\n%v", before, after)
	}
}

func (r *rig) fails(what string, err error, want codes.Code) {
	r.Helper()
	if status.Code(err) != want {
		r.Errorf("%s: got %v, want %v", what, err, want)
	}
}

// command runs a command through the other front.
func (r *rig) command(line string) string {
	r.Helper()
	reply, err := r.api.Run(line)
	r.must(err)
	return reply
}

func (r *rig) sendFrame(port uint32, frame string) {
	r.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(frame, " ", ""))
	r.must(err)
	r.must(r.ports[port].Send(r.ctx, data))
}

func (r *rig) receiveFrame(port uint32) []byte {
	r.Helper()
	frame, err := r.ports[port].Receive(r.ctx)
	r.must(err)
	return frame
}

// await returns once something holds that no event announces.
func (r *rig) await(what string, holds func() bool) {
	r.Helper()
	for !holds() {
		if r.ctx.Err() != nil {
			r.Fatal("never: ", what)
		}
		time.Sleep(time.Millisecond)
	}
}

// session is a controller's stream.
type session struct {
	*rig
	stream p4v1.P4Runtime_StreamChannelClient
	close  context.CancelFunc
}

func (r *rig) open(client p4v1.P4RuntimeClient) *session {
	ctx, cancel := context.WithCancel(r.ctx)
	stream, err := client.StreamChannel(ctx)
	r.must(err)
	return &session{r, stream, cancel}
}

func (s *session) send(text string) {
	s.Helper()
	s.must(s.stream.Send(parse[p4v1.StreamMessageRequest](s.rig, text)))
}

func (s *session) next() *p4v1.StreamMessageResponse {
	s.Helper()
	m, err := s.stream.Recv()
	s.must(err)
	return m
}

func (s *session) expectElection(want codes.Code, highest uint64) *p4v1.MasterArbitrationUpdate {
	s.Helper()
	m := s.next()
	if u := m.GetArbitration(); u.GetStatus() == nil || codes.Code(u.Status.Code) != want || u.ElectionId.GetLow() != highest || u.DeviceId != deviceID {
		s.Fatalf("got %v, want %v with election ID %d", m, want, highest)
	}
	return m.GetArbitration()
}

// settle returns once the server has handled all that was sent before, and nothing else has come.
func (s *session) settle() {
	s.Helper()
	s.send("other {}")
	if m := s.next(); m.GetError().GetOther() == nil {
		s.Fatalf("unexpected %v", m)
	}
}
