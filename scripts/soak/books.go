package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/internal/lab"
)

// metrics is one scrape, by each sample's name and labels as they are written.
type metrics map[string]float64

func (r *rig) scrape() (metrics, error) {
	conn, err := r.dial(metricsAddr)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(conn, "GET /metrics HTTP/1.0\r\n\r\n"); err != nil {
		return nil, err
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the metrics answer %s", response.Status)
	}
	text, err := io.ReadAll(response.Body)
	m := metrics{}
	for line := range strings.Lines(string(text)) {
		if at := strings.LastIndexByte(line, ' '); at > 0 && line[0] != '#' && err == nil {
			m[line[:at]], err = strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
		}
	}
	return m, err
}

// sum adds the samples that contain all the parts.
func (m metrics) sum(parts ...string) (total float64) {
	for name, value := range m {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(name, part) }) {
			total += value
		}
	}
	return total
}

func (m metrics) print(out io.Writer, families ...string) {
	for _, name := range slices.Sorted(maps.Keys(m)) {
		if family, _, _ := strings.Cut(name, "{"); m[name] != 0 && slices.Contains(families, family) {
			fmt.Fprintf(out, "%s %.0f\n", name, m[name])
		}
	}
}

// rest waits until the books balance, and the switch has no more goroutines and descriptors than it had
// after the first round.
func (w *work) rest(history []usage) (m metrics, err error) {
	err = eventually(func() (err error) {
		if m, err = w.scrape(); err != nil {
			return err
		}
		// A scrape has a few goroutines of its own, not all of which have started when they are counted.
		const scraping = 4
		if u := usageOf(m); len(history) > 0 && (u.goroutines > history[0].goroutines+scraping || u.descriptors > history[0].descriptors) {
			return fmt.Errorf("the switch has %.0f goroutines and %.0f descriptors, and had %.0f and %.0f",
				u.goroutines, u.descriptors, history[0].goroutines, history[0].descriptors)
		}
		return w.balance(m)
	})
	return m, err
}

// balance holds the switch's counts against each other, and against the hosts' own.
func (w *work) balance(m metrics) error {
	type account struct {
		what      string
		got, want float64
	}
	accounts := []account{
		{"sent and dropped, against received and copied", m["bmx_sent_packets_total"] + m.sum("bmx_dropped_packets_total"),
			m["bmx_received_packets_total"] + m["bmx_copied_packets_total"]},
		{"received, against the ports' counts", m["bmx_received_packets_total"], m.sum("bmx_port_received_packets_total")},
		{"sent, against the ports' counts", m["bmx_sent_packets_total"], m.sum("bmx_port_sent_packets_total")},
	}
	own := len(accounts)
	for i, port := range ports[:3] {
		link, err := w.hosts[i].Link(lab.HostInterface)
		if err != nil {
			return err
		}
		label, host := fmt.Sprintf(`port="%d"`, port), link.Attrs().Statistics
		accounts = append(accounts,
			account{label + " received and lost, against what its host sent", m.sum("bmx_port_received_packets_total", label) +
				m.sum("bmx_port_lost_packets_total", label, `"rx_`), float64(host.TxPackets)},
			account{label + " sent, against what its host received", m.sum("bmx_port_sent_packets_total", label) -
				m.sum("bmx_port_lost_packets_total", label, `"tx_`), float64(host.RxPackets)})
	}
	if w.takingOver {
		// A new process counts from zero. Its differences from the hosts stand once two scrapes agree on them.
		last := w.inherited
		w.inherited = map[string]float64{}
		for _, a := range accounts[own:] {
			w.inherited[a.what] = a.want - a.got
		}
		if !maps.Equal(last, w.inherited) {
			return errors.New("the hosts' counts do not come to rest")
		}
	}
	for _, a := range accounts {
		a.got += w.inherited[a.what]
		if a.got != a.want {
			return fmt.Errorf("%s: %.0f is not %.0f", a.what, a.got, a.want)
		}
	}
	return nil
}

// usage is what the switch holds at rest. heap is the collector's next goal, which follows the live heap.
type usage struct{ resident, heap, goroutines, descriptors float64 }

func usageOf(m metrics) usage {
	return usage{m["process_resident_memory_bytes"], m["go_memstats_next_gc_bytes"], m["go_goroutines"], m["process_open_fds"]}
}

// checkMemory fails if even the least of the last three rounds is well above the most of the three after
// the warm-up. The margin is for the collector's timing.
func checkMemory(history []usage) error {
	const margin = 4e6
	for name, figure := range map[string]func(usage) float64{
		"resident memory": func(u usage) float64 { return u.resident },
		"heap":            func(u usage) float64 { return u.heap },
	} {
		early, late := 0.0, math.Inf(1)
		for i := range 3 {
			early, late = max(early, figure(history[1+i])), min(late, figure(history[len(history)-1-i]))
		}
		if early == 0 || late > 1.1*early+margin {
			return fmt.Errorf("the %s went from %.1f MB to %.1f MB", name, early/1e6, late/1e6)
		}
	}
	return nil
}
