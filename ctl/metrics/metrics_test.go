package metrics_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/metrics"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/internal/packet"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type rig struct {
	*testing.T
	sw     *engine.Switch
	api    *ctl.Switch
	server *metrics.Server
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, sw: must(engine.New(engine.Config{Mode: engine.Synchronous, Architectures: []engine.Architecture{v1model.New(v1model.Config{})}}))}
	r.api = ctl.New(r.sw, ctl.Config{})
	r.server = must(metrics.Listen(r.api, metrics.Config{Addr: "0"}))
	t.Cleanup(func() {
		r.server.Close()
		r.api.Close()
		r.sw.Close()
	})
	return r
}

func (r *rig) expect(lines ...string) {
	r.Helper()
	response := must(http.Get("http://" + r.server.Addr().String()))
	defer response.Body.Close()
	text := string(must(io.ReadAll(response.Body)))
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line+"\n") {
			r.Fatalf("there is no line %s in:\n%s", line, text)
		}
	}
}

// lossyPort reports what a kernel would.
type lossyPort struct{ *engine.MemoryPort }

func (p lossyPort) Info() packet.PortInfo {
	info := p.MemoryPort.Info()
	info.Lost = map[string]uint64{"rx_ring_full": 7}
	return info
}

// udpTo returns a 64-byte frame for a UDP port.
func udpTo(port int) engine.Frame {
	data := make([]byte, 64)
	copy(data[12:], []byte{8, 0, 0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17})
	data[36], data[37] = byte(port>>8), byte(port)
	return engine.Frame{Port: 1, Data: data}
}

func TestMetricsFollowPortsTablesAndCounters(t *testing.T) {
	r := newRig(t)
	r.expect("bmx_received_packets_total 0") // there is no program yet
	json := bytes.ReplaceAll(must(examples.Programs.ReadFile("acl/acl.json")), []byte(`"In.rule_hits"`), []byte(`"a\"b\n"`))
	must(0, r.sw.Load(json))
	must(0, r.sw.AddPort(2, lossyPort{engine.NewMemoryPort("eth\xff")}))
	for port := range 1030 {
		must(r.api.Run(fmt.Sprintf("table_add rules permit 0&&&0 0&&&0 0&&&0 0->0 %d->%d => 1", port, port)))
	}
	must(r.sw.Inject(udpTo(5), udpTo(5), udpTo(2000)))
	r.expect(
		"bmx_received_packets_total 3",
		"bmx_sent_packets_total 2",
		`bmx_dropped_packets_total{reason="ingress"} 1`,
		`bmx_port_info{interface="eth`+"\uFFFD"+`",mode="memory",port="2"} 1`,
		`bmx_port_lost_packets_total{cause="rx_ring_full",port="2"} 7`,
		`bmx_queue_bytes_total{port="2",queue="0"} 128`,
		`bmx_table_entries{table="In.rules"} 1030`,
		`bmx_table_size_entries{table="In.rules"} 131072`,
		`bmx_counter_packets_total{counter="a\"b\n",index="5"} 2`,
		`bmx_counter_bytes_total{counter="a\"b\n",index="5"} 128`,
	)
	for port := range 1030 {
		must(r.sw.Inject(udpTo(port)))
	}
	r.expect(`bmx_counter_all_packets{counter="a\"b\n"} 1032`, `bmx_counter_omitted_cells{counter="a\"b\n"} 6`)
}

func TestItListensOnLoopbackAndRefusesBadAddresses(t *testing.T) {
	r := newRig(t)
	if addr := r.server.Addr().(*net.TCPAddr); !addr.IP.IsLoopback() {
		t.Errorf("it listens on %v", addr)
	}
	for addr, want := range map[string]string{"": "no port", "localhost": "no port", ":70000": "no port", r.server.Addr().String(): "in use"} {
		if _, err := metrics.Listen(r.api, metrics.Config{Addr: addr}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", addr, err, want)
		}
	}
}
