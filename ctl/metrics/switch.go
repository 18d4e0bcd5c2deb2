package metrics

import (
	"fmt"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/tm"
)

// family is a metric's name and labels. One whose name ends in _total is a counter.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func define(name, help string, labels ...string) family {
	f := family{prometheus.NewDesc("bmx_"+name, help, labels, nil), prometheus.GaugeValue}
	if strings.HasSuffix(name, "_total") {
		f.kind = prometheus.CounterValue
	}
	return f
}

var (
	received   = define("received_packets_total", "Packets received.")
	copied     = define("copied_packets_total", "Copies made by multicast and clones.")
	sent       = define("sent_packets_total", "Packets sent.")
	dropped    = define("dropped_packets_total", "Packets that the switch dropped.", "reason")
	lostEvents = define("lost_events_total", "Notifications lost to slow subscribers.")
	workers    = define("workers", "Threads that forward.")

	portInfo      = define("port_info", "A port's interface and mode.", "port", "interface", "mode")
	portUp        = define("port_up", "Whether the port's link is up.", "port")
	portRxPackets = define("port_received_packets_total", "Packets received on the port.", "port")
	portRxBytes   = define("port_received_bytes_total", "Bytes received on the port.", "port")
	portTxPackets = define("port_sent_packets_total", "Packets sent on the port.", "port")
	portTxBytes   = define("port_sent_bytes_total", "Bytes sent on the port.", "port")
	portTxDrops   = define("port_unsent_packets_total", "Packets that the port was given and could not send.", "port")
	portLost      = define("port_lost_packets_total", "Packets that the kernel's rings or the NIC dropped.", "port", "cause")

	queuePackets  = define("queue_packets_total", "Packets that the queue accepted.", "port", "queue")
	queueBytes    = define("queue_bytes_total", "Bytes that the queue accepted.", "port", "queue")
	queueDrops    = define("queue_tail_drops_total", "Packets that found the queue full.", "port", "queue")
	queueDepth    = define("queue_depth_packets", "Packets waiting in the queue.", "port", "queue")
	queueMaxDepth = define("queue_max_depth_packets", "The most packets that ever waited in the queue.", "port", "queue")
	queueLimit    = define("queue_limit_packets", "The most packets that may wait in the queue.", "port", "queue")
)

// scrape receives the samples of one request.
type scrape chan<- prometheus.Metric

// add sends a sample. Labels hold names from programs and interfaces, which may be any bytes.
func (s scrape) add(f family, value uint64, labels ...any) {
	values := make([]string, len(labels))
	for i, l := range labels {
		values[i] = strings.ToValidUTF8(fmt.Sprint(l), "\uFFFD")
	}
	s <- prometheus.MustNewConstMetric(f.desc, f.kind, float64(value), values...)
}

type collector struct{ device *device.Device }

// Describe sends nothing, which tells the registry that the metrics depend on the program.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(samples chan<- prometheus.Metric) {
	s, sw := scrape(samples), c.device.Engine()
	totals := sw.Totals()
	s.add(received, totals.Received)
	s.add(copied, totals.Copied)
	s.add(sent, totals.Sent)
	for reason, n := range totals.Drops {
		s.add(dropped, n, reason)
	}
	s.add(lostEvents, c.device.LostEvents())
	s.add(workers, uint64(sw.Workers()))
	for _, p := range sw.Ports() {
		s.port(p)
	}
	for _, p := range sw.TM().Status() {
		s.queues(p)
	}
	if p, err := c.device.Running(); err == nil {
		s.program(p)
	}
}

func (s scrape) port(p engine.PortStatus) {
	var up uint64
	if p.Up {
		up = 1
	}
	s.add(portInfo, 1, p.Number, p.Name, p.Mode)
	s.add(portUp, up, p.Number)
	s.add(portRxPackets, p.RxPackets, p.Number)
	s.add(portRxBytes, p.RxBytes, p.Number)
	s.add(portTxPackets, p.TxPackets, p.Number)
	s.add(portTxBytes, p.TxBytes, p.Number)
	s.add(portTxDrops, p.TxDrops, p.Number)
	for cause, n := range p.Lost {
		s.add(portLost, n, p.Number, cause)
	}
}

func (s scrape) queues(p tm.PortStatus) {
	for i, q := range p.Queues {
		s.add(queuePackets, q.Packets, p.Port, i)
		s.add(queueBytes, q.Bytes, p.Port, i)
		s.add(queueDrops, q.TailDrops, p.Port, i)
		s.add(queueDepth, uint64(q.Waiting), p.Port, i)
		s.add(queueMaxDepth, uint64(q.MaxDepth), p.Port, i)
		s.add(queueLimit, uint64(q.Depth), p.Port, i)
	}
}
