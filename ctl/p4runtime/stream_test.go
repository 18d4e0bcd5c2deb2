package p4runtime_test

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/bmx-switch/bmx/ctl/p4runtime"
	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/engine"
)

func (s *session) claim(id int) {
	s.send(fmt.Sprintf("arbitration { device_id: 7 election_id { low: %d } }", id))
}

func (r *rig) emptyWrite(fields string) error {
	_, err := r.client.Write(r.ctx, parse[p4v1.WriteRequest](r, fields))
	return err
}

func TestTheHighestElectionIDIsPrimary(t *testing.T) {
	r := newRig(t, "wire")
	writes := func(id int, want codes.Code) {
		t.Helper()
		r.fails(fmt.Sprint("a write by ", id), r.emptyWrite(fmt.Sprintf("device_id: 7 election_id { low: %d }", id)), want)
	}
	first, second, standby := r.primary, r.open(r.client), r.open(r.client)
	standby.send("arbitration { device_id: 7 }")
	standby.expectElection(codes.AlreadyExists, 10)
	second.claim(5)
	second.expectElection(codes.AlreadyExists, 10)
	first.settle()
	writes(10, codes.OK)
	writes(5, codes.PermissionDenied)

	second.claim(20)
	second.expectElection(codes.OK, 20)
	first.expectElection(codes.AlreadyExists, 20)
	writes(10, codes.PermissionDenied)
	writes(20, codes.OK)

	second.close() // a backup does not take over by itself, nor with a lower ID
	first.expectElection(codes.NotFound, 20)
	writes(20, codes.PermissionDenied)
	first.claim(19)
	first.expectElection(codes.NotFound, 20)
	first.claim(20)
	first.expectElection(codes.OK, 20)

	first.claim(1)
	first.expectElection(codes.NotFound, 20)
	writes(1, codes.PermissionDenied)
	for _, want := range []codes.Code{codes.AlreadyExists, codes.NotFound, codes.AlreadyExists, codes.NotFound} {
		standby.expectElection(want, 20)
	}
}

func TestRolesElectSeparately(t *testing.T) {
	r := newRig(t, "wire")
	const role = `role { name: "acl" config { type_url: "x/y" value: "z" } }`
	r.fails("an unknown role", r.emptyWrite(`device_id: 7 role: "acl" election_id { low: 1 }`), codes.NotFound)
	other := r.open(r.client)
	other.send("arbitration { device_id: 7 election_id { low: 1 } " + role + " }")
	if got := other.expectElection(codes.OK, 1).Role; !proto.Equal(got, parse[p4v1.MasterArbitrationUpdate](r, role).Role) {
		t.Errorf("the role came back as %v", got)
	}
	r.fails("the role's primary", r.emptyWrite(`device_id: 7 role: "acl" election_id { low: 1 }`), codes.OK)
	r.fails("another role's ID", r.emptyWrite(`device_id: 7 role: "acl" election_id { low: 10 }`), codes.PermissionDenied)
	r.primary.settle()

	for n := range 200 { // roles that nobody holds make room for new ones
		s := r.open(r.client)
		s.send(fmt.Sprintf(`arbitration { device_id: 7 role { name: "%d" } }`, n))
		s.expectElection(codes.NotFound, 0)
		r.must(s.stream.CloseSend())
		if _, err := s.stream.Recv(); !errors.Is(err, io.EOF) {
			t.Fatalf("the stream ended with %v", err)
		}
	}
	r.fails("a role in use", r.emptyWrite(`device_id: 7 role: "acl" election_id { low: 1 }`), codes.OK)
}

func TestBadArbitrationEndsTheStream(t *testing.T) {
	r := newRig(t, "wire")
	for _, c := range []struct {
		name    string
		updates []string
		want    codes.Code
	}{
		{"another device", []string{"device_id: 8"}, codes.NotFound},
		{"an ID in use", []string{"device_id: 7 election_id { low: 10 }"}, codes.InvalidArgument},
		{"changing to an ID in use", []string{"device_id: 7", "device_id: 7 election_id { low: 10 }"}, codes.InvalidArgument},
		{"changing the device", []string{"device_id: 7", "device_id: 8"}, codes.FailedPrecondition},
		{"changing the role", []string{"device_id: 7", `device_id: 7 role { name: "x" }`}, codes.FailedPrecondition},
	} {
		s := r.open(r.client)
		var err error
		for _, u := range c.updates {
			s.send("arbitration { " + u + " }")
			_, err = s.stream.Recv()
		}
		r.fails(c.name, err, c.want)
	}
	var err error
	for n := 0; err == nil && n < 100; n++ {
		s := r.open(r.client)
		s.send("arbitration { device_id: 7 }")
		_, err = s.stream.Recv()
	}
	r.fails("too many controllers", err, codes.ResourceExhausted)
}

// newCPURig runs wire with port 2 as the CPU port, and headers of 9 and 7 bits in each direction.
func newCPURig(t *testing.T) *rig {
	r := newBareRig(t, p4runtime.Config{CPUPort: 2}, 1)
	r.elect()
	config := r.config("wire")
	for i, name := range []string{"packet_in", "packet_out"} {
		config.P4Info.ControllerPacketMetadata = append(config.P4Info.ControllerPacketMetadata, parse[p4config.ControllerPacketMetadata](r, fmt.Sprintf(
			`preamble { id: %d name: %q } metadata { id: 1 name: "port" bitwidth: 9 } metadata { id: 2 name: "pad" bitwidth: 7 }`, i+1, name)))
	}
	r.must(r.set(p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, config))
	return r
}

func TestPacketsCarryControllerHeaders(t *testing.T) {
	r := newCPURig(t)
	backup := r.open(r.client)
	backup.claim(1)
	backup.expectElection(codes.AlreadyExists, 10)

	r.sendFrame(1, "81") // shorter than its header
	r.sendFrame(1, "8183 cafe")
	want := "packet { payload: <cafe> metadata { metadata_id: 1 value: <0103> } metadata { metadata_id: 2 value: <03> } }"
	if got := r.primary.next(); !proto.Equal(got, parse[p4v1.StreamMessageResponse](r, want)) {
		t.Errorf("got %v, want %s", got, want)
	}
	for _, c := range []struct {
		name   string
		from   *session
		packet string
		want   codes.Code
	}{
		{"a backup's", backup, "payload: <01>", codes.PermissionDenied},
		{"a stranger's", r.open(r.client), "payload: <01>", codes.PermissionDenied},
		{"unknown metadata", r.primary, "metadata { metadata_id: 3 value: <01> }", codes.InvalidArgument},
		{"wide metadata", r.primary, "metadata { metadata_id: 1 value: <0200> }", codes.InvalidArgument},
		{"too long", r.primary, `payload: "` + strings.Repeat("x", 70_000) + `"`, codes.InvalidArgument},
	} {
		c.from.send("packet { " + c.packet + " }")
		got := c.from.next().GetError()
		if codes.Code(got.GetCanonicalCode()) != c.want || !proto.Equal(got.GetPacketOut().GetPacketOut(), parse[p4v1.PacketOut](r, c.packet)) {
			t.Errorf("%s: got %.200v, want %v", c.name, got, c.want)
		}
	}
	r.primary.send("packet { payload: <beef> metadata { metadata_id: 1 value: <03> } }")
	if got := fmt.Sprintf("%x", r.receiveFrame(1)); got != "0180beef" {
		t.Errorf("the first frame out is %s", got)
	}
}

func TestTranslatedMetadataHasTheProgramsWidth(t *testing.T) {
	r := newRig(t, "translated")
	r.sendFrame(3, "cafe0102")
	want := "packet { payload: <cafe0102> metadata { metadata_id: 1 value: <03> } metadata { metadata_id: 2 value: <00> } }"
	if got := r.primary.next(); !proto.Equal(got, parse[p4v1.StreamMessageResponse](r, want)) {
		t.Errorf("got %v, want %s", got, want)
	}
	r.primary.send("packet { payload: <beef> metadata { metadata_id: 1 value: <00000002> } }")
	if got := fmt.Sprintf("%x", r.receiveFrame(2)); got != "beef" {
		t.Errorf("the frame out is %s", got)
	}
}

func TestPacketOutNeedsACPUPort(t *testing.T) {
	r := newBareRig(t, p4runtime.Config{})
	r.elect()
	r.must(r.set(p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, r.config("wire")))
	r.primary.send("packet { payload: <01> }")
	if got := r.primary.next(); codes.Code(got.GetError().GetCanonicalCode()) != codes.FailedPrecondition {
		t.Errorf("got %v", got)
	}
}

func TestAStalledControllerDoesNotStopForwarding(t *testing.T) {
	r := newRig(t, "l2")
	r.insert(multicast(1, "replicas { port: <02> } replicas { port: <ff> }"))
	stalled := r.open(r.dial(grpc.WithStaticStreamWindowSize(1 << 16)))
	stalled.claim(11)
	r.primary.expectElection(codes.AlreadyExists, 11)
	frame := stranger + strings.Repeat("00", 1000)
	forwarded := uint64(0)
	for r.engine.Totals().Drops["controller_behind"] == 0 { // until gRPC and the server's queue are full
		forwarded += 32
		if forwarded > 1<<20 {
			t.Fatalf("nothing was dropped: %+v", r.engine.Totals())
		}
		for range 32 {
			r.sendFrame(1, frame)
		}
		for range 32 {
			r.receiveFrame(2)
		}
	}
	totals := r.settledTotals()
	stalled.expectElection(codes.OK, 11)
	for range totals.Sent - forwarded { // whatever counts as sent arrives in the end
		stalled.next()
	}
	stalled.settle()
	r.sendFrame(1, frame)
	stalled.next()
}

func (r *rig) settledTotals() (t engine.Totals) {
	r.await("every packet is sent or dropped", func() bool {
		t = r.engine.Totals()
		return t.Received+t.Copied == t.Sent+t.Dropped
	})
	return t
}

func TestPacketsThatNoControllerCanTakeAreDrops(t *testing.T) {
	r := newCPURig(t)
	r.sendFrame(1, "81")
	r.await("a short packet is dropped", func() bool { return r.engine.Totals().Drops["too_short"] == 1 })
	r.primary.claim(1)
	r.primary.expectElection(codes.NotFound, 10)
	r.sendFrame(1, "8183")
	r.await("a packet for nobody is dropped", func() bool { return r.engine.Totals().Drops["no_controller"] == 1 })
	if totals := r.settledTotals(); totals.Sent != 0 {
		t.Errorf("%+v", totals)
	}
}

func TestDigestsAreListedFilteredAndAcknowledged(t *testing.T) {
	r := newRig(t, "l2")
	digest := func(config string) string { return "digest_entry { digest_id: $station_t " + config + " }" }
	hear := func(stations ...int) {
		for _, n := range stations {
			r.sendFrame(1, fmt.Sprintf("020000000009 %012x 9000", n))
			r.receiveFrame(2)
		}
	}
	expectList := func(s *session, stations ...int) uint64 {
		t.Helper()
		got, want := s.next().GetDigest(), "digest_id: $station_t"
		for _, n := range stations {
			want += fmt.Sprintf(" data { struct { members { bitstring: <%02x> } members { bitstring: <01> } } }", n)
		}
		if got.GetTimestamp() == 0 || !proto.Equal(got, parse[p4v1.DigestList](r, fmt.Sprintf("%s list_id: %d timestamp: %d", want, got.ListId, got.Timestamp))) {
			t.Fatalf("got %v, want %s", got, want)
		}
		return got.ListId
	}
	r.insert(multicast(1, "replicas { port: <02> }"))
	hear(9) // before anybody listens
	pairs := digest("config { max_list_size: 2 max_timeout_ns: 1000000 ack_timeout_ns: 1000000000 }")
	r.insert(pairs)
	r.expect("digest_entry {}", pairs)
	hear(1, 1, 2)
	first := expectList(r.primary, 1, 2)
	hear(2, 3, 1, 4)
	expectList(r.primary, 3, 4)
	r.primary.send(fmt.Sprintf("digest_ack { digest_id: $station_t list_id: %d }", first))
	r.primary.settle()
	hear(3, 2, 1)
	expectList(r.primary, 2, 1)
	r.clock.Add(int64(time.Second))
	hear(3, 4)
	expectList(r.primary, 3, 4)

	r.modify(digest("config { ack_timeout_ns: 1000000000 }"))
	hear(5)
	expectList(r.primary, 5)
	r.primary.send("digest_ack { digest_id: 1 }")
	if got := r.primary.next().GetError(); codes.Code(got.GetCanonicalCode()) != codes.InvalidArgument || got.GetDigestListAck() == nil {
		t.Errorf("an unknown digest's acknowledgement: %v", got)
	}
	r.primary.claim(9)
	r.primary.expectElection(codes.NotFound, 10)
	r.primary.claim(10) // a new primary has seen nothing
	r.primary.expectElection(codes.OK, 10)
	r.primary.settle()
	hear(5)
	expectList(r.primary, 5)

	r.refuses([]refusal{
		{"twice", "INSERT " + pairs, codes.AlreadyExists},
		{"a negative size", "MODIFY " + digest("config { max_list_size: -1 }"), codes.InvalidArgument},
	})
	r.remove(digest(""))
	r.expect("digest_entry {}")
	r.refuses([]refusal{{"modifying nothing", "MODIFY " + pairs, codes.NotFound}})
}

func TestIdleEntriesAreReportedOncePerTimeout(t *testing.T) {
	r := newRig(t, "l2")
	const timeout = 40 * time.Millisecond
	station := func(n string, more ...string) string {
		return entry("sources", exact(1, n), fmt.Sprint("idle_timeout_ns: ", int64(timeout)), "metadata: <"+n+">", strings.Join(more, " "))
	}
	expectIdle := func(n string) {
		t.Helper()
		got := r.primary.next().GetIdleTimeoutNotification()
		if len(got.GetTableEntry()) != 1 || !proto.Equal(got.TableEntry[0], parse[p4v1.Entity](r, station(n)).GetTableEntry()) {
			t.Fatalf("got %v, want station %s", got, n)
		}
	}
	r.insert(multicast(1, "replicas { port: <02> }"), station("01", does("NoAction")), station("02", does("NoAction")),
		entry("sources", exact(1, "03"), does("NoAction")))
	r.clock.Add(int64(timeout / 2))
	r.sendFrame(1, "020000000009 000000000002 9000")
	r.receiveFrame(2)
	r.clock.Add(int64(timeout / 2))
	expectIdle("01")
	r.expect(entry("sources", exact(1, "02"), "time_since_last_hit {}"), station("02", does("NoAction"), "time_since_last_hit { elapsed_ns: 20000000 }"))
	r.clock.Add(int64(timeout / 2))
	expectIdle("02")
	r.clock.Add(int64(timeout / 2))
	expectIdle("01")
	r.refuses([]refusal{
		{"a negative timeout", "MODIFY " + entry("sources", exact(1, "03"), "idle_timeout_ns: -1"), codes.InvalidArgument},
		{"the default's timeout", "MODIFY " + entry("sources", isDefault, "idle_timeout_ns: 1"), codes.InvalidArgument},
	})
}
