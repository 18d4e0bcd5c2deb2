package thrift_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	apache "github.com/apache/thrift/lib/go/thrift"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/thrift"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/multicast"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/ctl/thrift/internal/target"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/tm"
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

type served struct {
	*thrift.Server
	engine *engine.Switch
	api    *ctl.Switch
}

func withoutSwap(c *ctl.Config, _ *thrift.Config) { c.NoSwap = true }

// start serves a switch on a free port of loopback. With an empty path it has no program.
func start(t testing.TB, path string, options ...func(*ctl.Config, *thrift.Config)) served {
	sw := must(engine.New(engine.Config{Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, PriorityQueues: 2}))
	if path != "" {
		check(sw.Load(must(os.ReadFile(path))))
	}
	control, config := ctl.Config{DeviceID: 7, NotificationsAddr: "ipc://somewhere"}, thrift.Config{Addr: ":0"}
	for _, option := range options {
		option(&control, &config)
	}
	api := ctl.New(sw, control)
	server := must(thrift.Listen(api, config))
	t.Cleanup(func() {
		check(server.Close())
		api.Close()
		check(sw.Close())
	})
	return served{server, sw, api}
}

func (s served) dial(t testing.TB) net.Conn {
	conn := must(net.Dial("tcp", s.Addr().String()))
	check(conn.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { conn.Close() })
	return conn
}

type client struct {
	standard     *standard.StandardClient
	multicast    *multicast.SimplePreLAGClient
	simpleSwitch *target.SimpleSwitchClient
	psaSwitch    *target.SimpleSwitchClient // so that it can ask for what that service lacks
}

func (s served) connect(t testing.TB) client {
	protocol := apache.NewTBinaryProtocolConf(apache.NewStreamTransportRW(s.dial(t)), nil)
	service := func(name string) apache.TClient {
		return apache.NewTStandardClient(protocol, apache.NewTMultiplexedProtocol(protocol, name))
	}
	return client{standard.NewStandardClient(service("standard")), multicast.NewSimplePreLAGClient(service("simple_pre_lag")),
		target.NewSimpleSwitchClient(service("simple_switch")), target.NewSimpleSwitchClient(service("psa_switch"))}
}

func exactKey(key ...byte) []*standard.BmMatchParam {
	return []*standard.BmMatchParam{{Exact: &standard.BmMatchParamExact{Key: key}}}
}

func TestItListensOnLoopbackAndDescribesItself(t *testing.T) {
	s := start(t, "")
	info, address := must(s.connect(t).standard.BmMgmtGetInfo(t.Context())), s.Addr().(*net.TCPAddr)
	if !address.IP.IsLoopback() || info.DeviceID != 7 || int(info.ThriftPort) != address.Port || info.GetNotificationsSocket() != "ipc://somewhere" {
		t.Errorf("at %v: %v", address, info)
	}
}

func TestAProgramIsLoadedFilledAndSwappedIn(t *testing.T) {
	s, ctx, json := start(t, ""), t.Context(), string(must(os.ReadFile("testdata/objects.json")))
	c := s.connect(t).standard
	refused := func(err error, want standard.SwapOperationErrorCode) {
		t.Helper()
		if e, ok := errors.AsType[*standard.InvalidSwapOperation](err); !ok || e.Code != want {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if got := must(c.BmGetConfig(ctx)); got != "{}" {
		t.Errorf("with no program, the config is %q", got)
	}
	if err := c.BmLoadNewConfig(ctx, "not JSON"); err == nil || !strings.Contains(err.Error(), "JSON") {
		t.Errorf("a bad program: %v", err)
	}
	refused(c.BmSwapConfigs(ctx), standard.SwapOperationErrorCode_NO_ONGOING_SWAP)
	check(c.BmLoadNewConfig(ctx, json))
	refused(c.BmLoadNewConfig(ctx, json), standard.SwapOperationErrorCode_ONGOING_SWAP)
	must(c.BmMtAddEntry(ctx, 0, "plain", exactKey(1), "nothing", nil, &standard.BmAddEntryOptions{}))
	if s.engine.Program() != nil {
		t.Error("the program runs before the swap")
	}
	check(c.BmSwapConfigs(ctx))
	if s.engine.Program() == nil || must(c.BmGetConfig(ctx)) != json || must(s.api.Run("table_num_entries plain")) != "1\n" {
		t.Error("the program or its entry is missing after the swap")
	}
}

func TestSerializedStateRestoresEntriesWithTheirTimeouts(t *testing.T) {
	ctx, c := t.Context(), start(t, "testdata/objects.json").connect(t).standard
	handle := must(c.BmMtAddEntry(ctx, 0, "plain", exactKey(1), "nothing", nil, &standard.BmAddEntryOptions{}))
	check(c.BmMtSetEntryTTL(ctx, 0, "plain", handle, 60000))
	other := start(t, "testdata/objects.json")
	check(other.api.RestoreState(strings.NewReader(must(c.BmSerializeState(ctx)))))
	if entry := must(other.connect(t).standard.BmMtGetEntry(ctx, 0, "plain", handle)); entry.Life == nil || entry.Life.TimeoutMs != 60000 {
		t.Errorf("got %v", entry)
	}
}

func TestPortsAreAddedAndRemoved(t *testing.T) {
	ctx, c := t.Context(), start(t, "", func(c *ctl.Config, _ *thrift.Config) {
		c.OpenPort = func(name string) (engine.Port, error) { return engine.NewMemoryPort(name), nil }
	}).connect(t).standard
	check(c.BmDevMgrAddPort(ctx, "a", 3, ""))
	if ports := must(c.BmDevMgrShowPorts(ctx)); len(ports) != 1 || ports[0].PortNum != 3 || ports[0].IfaceName != "a" || !ports[0].IsUp {
		t.Errorf("got %v", ports)
	}
	check(c.BmDevMgrRemovePort(ctx, 3))
	if ports := must(c.BmDevMgrShowPorts(ctx)); len(ports) != 0 {
		t.Errorf("got %v", ports)
	}
}

func TestQueueSettingsReachTheirQueues(t *testing.T) {
	s, ctx := start(t, ""), t.Context()
	c := s.connect(t)
	must(c.psaSwitch.SetAllEgressQueueDepths(ctx, 10))
	must(c.psaSwitch.SetAllEgressQueueRates(ctx, 11))
	must(c.psaSwitch.SetEgressQueueDepth(ctx, 1, 12))
	must(c.psaSwitch.SetEgressQueueRate(ctx, 1, 13))
	if _, err := c.psaSwitch.SetEgressPriorityQueueDepth(ctx, 1, 1, 99); err == nil {
		t.Error("psa_switch has a method of simple_switch")
	}
	must(c.simpleSwitch.SetEgressPriorityQueueDepth(ctx, 1, 1, 14)) // on the same connection
	must(c.simpleSwitch.SetEgressPriorityQueueRate(ctx, 1, 1, 15))
	if must(c.simpleSwitch.SetEgressPriorityQueueRate(ctx, 1, 2, 15)) == 0 {
		t.Error("a queue that does not exist was set")
	}
	state := s.engine.TM().State()
	got := [3]tm.QueueConfig{state.Default, state.Ports[0].Queues[0], state.Ports[0].Queues[1]}
	if got != [3]tm.QueueConfig{{Depth: 10, Rate: 11}, {Depth: 12, Rate: 13}, {Depth: 14, Rate: 15}} {
		t.Errorf("got %v", got)
	}
}

func TestClocksAreInMicroseconds(t *testing.T) {
	s := start(t, "")
	c, before := s.connect(t).simpleSwitch, s.engine.Now()/1000
	if elapsed := must(c.GetTimeElapsedUs(t.Context())); elapsed < before || elapsed > s.engine.Now()/1000 {
		t.Errorf("%d have elapsed", elapsed)
	}
	if now := time.UnixMicro(must(c.GetTimeSinceEpochUs(t.Context()))); time.Since(now).Abs() > time.Minute {
		t.Errorf("it is %v", now)
	}
}

// call returns the start of a request, and then rest.
func call(name, rest string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 1, 0, 1}, uint32(len(name))), name+"\x00\x00\x00\x01"+rest...)
}

var badRequests = map[string][]byte{
	"another protocol":      []byte("GET / HTTP/1.1\r\n\r\n"),
	"an unknown service":    call("absent:bm_get_config", "\x00"),
	"a huge name":           []byte("\x80\x01\x00\x01\x7f\xff\xff\xff"),
	"a huge string":         call("standard:bm_load_new_config", "\x0b\x00\x01\x7f\xff\xff\xff"),
	"a negative length":     call("standard:bm_load_new_config", "\x0b\x00\x01\xff\xff\xff\xff"),
	"a huge list":           call("standard:bm_mt_add_entry", "\x0f\x00\x03\x0c\x03\x00\x00\x00"),
	"endless nesting":       call("standard:bm_get_config", strings.Repeat("\x0c\x00\x09", 1000)),
	"a stalled first word":  {0x80},
	"a stalled request":     call("standard:bm_load_new_config", "\x0b\x00\x01\x00\x00\x01\x00{"),
	"a field of wrong type": call("standard:bm_get_config", "\x63\x00\x01\x00"),
}

func TestABadRequestCostsOnlyItsSender(t *testing.T) {
	s := start(t, "testdata/objects.json", func(_ *ctl.Config, c *thrift.Config) { c.Patience = 200 * time.Millisecond })
	bystander := s.connect(t).standard // it is silent for longer than the patience, which is no fault
	must(bystander.BmMgmtGetInfo(t.Context()))
	for name, request := range badRequests {
		conn := s.dial(t)
		must(conn.Write(request))
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the connection stayed open", name)
		}
	}
	must(bystander.BmMgmtGetInfo(t.Context()))
}

func TestARequestOverTheLimitIsCutOff(t *testing.T) {
	lines := make(chan string, 1)
	conn := start(t, "", func(_ *ctl.Config, c *thrift.Config) { c.Log = func(line string) { lines <- line } }).dial(t)
	field := append([]byte("\x0b\x00\x09\x00\x10\x00\x00"), make([]byte, 1<<20)...)
	_, err := conn.Write(call("standard:bm_get_config", ""))
	for i := 0; i < 130 && err == nil; i++ {
		_, err = conn.Write(field)
	}
	if line := <-lines; !strings.Contains(line, "over the limit") {
		t.Errorf("got %q", line)
	}
}

func TestAProgramAsLargeAsAFileMayBeIsLoaded(t *testing.T) {
	c := start(t, "", func(_ *ctl.Config, c *thrift.Config) { c.Patience = time.Hour }).connect(t).standard
	// The refusal comes from the loader, so the whole text has arrived.
	err := c.BmLoadNewConfig(t.Context(), "["+strings.Repeat(" ", program.MaxFileSize-1))
	if err == nil || !strings.Contains(err.Error(), "not bmv2 JSON") {
		t.Errorf("got %v", err)
	}
	must(c.BmMgmtGetInfo(t.Context()))
}

func TestLargeRequestsShareABudgetThatSmallOnesDoNotNeed(t *testing.T) {
	lines := make(chan string, 8)
	s := start(t, "", func(_ *ctl.Config, c *thrift.Config) {
		c.Log, c.Patience = func(line string) { lines <- line }, time.Hour
	})
	unfinished := call("standard:bm_load_new_config", "\x0b\x00\x09\x03\xf0\x00\x00"+strings.Repeat("x", 54<<20))
	for range 5 {
		_, _ = s.dial(t).Write(unfinished) // the last may be cut off
	}
	if line := <-lines; !strings.Contains(line, "together over the limit") {
		t.Errorf("got %q", line)
	}
	must(s.connect(t).standard.BmMgmtGetInfo(t.Context()))
}

func TestAClientThatNeverReadsIsDisconnected(t *testing.T) {
	s := start(t, "testdata/objects.json", func(_ *ctl.Config, c *thrift.Config) { c.Patience = 200 * time.Millisecond })
	conn, requests := s.dial(t), bytes.Repeat(call("standard:bm_get_config", "\x00"), 1000)
	var err error
	for err == nil {
		_, err = conn.Write(requests)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the connection stayed open")
	}
}

// FuzzRequests checks that no bytes make a handler panic, or stop the server from answering.
func FuzzRequests(f *testing.F) {
	for _, request := range badRequests {
		f.Add(request)
	}
	plain := "\x0b\x00\x02\x00\x00\x00\x05plain"
	for _, method := range []string{"bm_mt_add_entry", "bm_mt_get_entry_from_key", "bm_mt_write_counter", "bm_set_crc16_custom_parameters"} {
		f.Add(call("standard:"+method, plain+"\x00"))
	}
	f.Add(call("simple_switch:mirroring_session_add", "\x00"))
	f.Add(call("simple_pre_lag:bm_mc_node_create", "\x0b\x00\x03\x00\x00\x00\x0210\x00"))
	panics := make(chan string, 1)
	s := start(f, "testdata/objects.json", withoutSwap, func(_ *ctl.Config, c *thrift.Config) {
		c.Log = func(line string) {
			if strings.Contains(line, "could not be handled") {
				panics <- line
			}
		}
	})
	f.Fuzz(func(t *testing.T, request []byte) {
		conn := s.dial(t).(*net.TCPConn)
		_, _ = conn.Write(request) // the server may hang up half way
		_ = conn.CloseWrite()
		if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the server neither answered nor hung up")
		}
		if len(panics) > 0 {
			t.Fatal(<-panics)
		}
	})
}
