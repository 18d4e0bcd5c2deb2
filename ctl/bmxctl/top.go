package bmxctl

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
	"github.com/bmx-switch/bmx/internal/printable"
)

func runTop(c *cli.Context) error {
	interval := c.Duration("interval")
	if c.NArg() > 0 || interval < 10*time.Millisecond {
		return usage("top takes no argument, and an --interval of 10ms or more")
	}
	peer, err := connect(c, 0)
	if err != nil {
		return err
	}
	defer peer.Close()
	last, err := takeSample(peer)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM)
	defer stop()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for shown := 0; shown < count(c, "count") || count(c, "count") == 0; shown++ {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		now, err := takeSample(peer)
		if err != nil {
			return err
		}
		if c.Bool("json") {
			err = printJSON(now.since(last))
		} else {
			err = draw(fmt.Sprintf("Device %d, %s\n\n%s", peer.DeviceID, time.Now().Format(time.TimeOnly), now.since(last)))
		}
		last = now
		if err != nil {
			return err
		}
	}
	return nil
}

// draw replaces a terminal's screen, or adds to any other output.
func draw(text string) error {
	if _, height, err := term.GetSize(int(os.Stdout.Fd())); err == nil {
		if lines := strings.SplitAfter(text, "\n"); len(lines) >= height && height > 2 {
			text = strings.Join(lines[:height-2], "") + "..."
		}
		text = "\x1b[H\x1b[2J" + text
	}
	_, err := fmt.Println(text)
	return err
}

// sample is the switch's counters at one time.
type sample struct {
	at     time.Time
	ports  ctlwire.Reply[[]ctlwire.Port]
	queues ctlwire.Reply[[]ctlwire.Queue]
	drops  ctlwire.Reply[[]ctlwire.Drop]
}

func takeSample(peer *ctlwire.Peer) (*sample, error) {
	if err := errors.Join(peer.WriteJSON(ctlwire.KindScript, ctlwire.Script{Format: ctlwire.JSON}),
		peer.Write(ctlwire.KindLines, []byte("ports\nqueues\ndrops\n"))); err != nil {
		return nil, lost(err)
	}
	var replies bytes.Buffer
	if err := (answer{output: &replies, data: io.Discard}).read(peer); err != nil {
		return nil, err
	}
	s, decoder := &sample{at: time.Now()}, json.NewDecoder(&replies)
	return s, errors.Join(decoder.Decode(&s.ports), decoder.Decode(&s.queues), decoder.Decode(&s.drops))
}

// rates is what happened between two samples, per second.
type rates struct {
	Seconds float64            `json:"seconds"`
	Ports   []portRates        `json:"ports"`
	Queues  []queueRates       `json:"queues"` // those in which packets wait or are dropped
	Drops   map[string]float64 `json:"drops_pps"`
}

type portRates struct {
	Port   uint32  `json:"port"`
	Name   string  `json:"name"`
	State  string  `json:"state"`
	Rx     float64 `json:"rx_pps"`
	RxBits float64 `json:"rx_bps"`
	Tx     float64 `json:"tx_pps"`
	TxBits float64 `json:"tx_bps"`
}

type queueRates struct {
	Port      uint32  `json:"port"`
	Priority  int     `json:"priority"`
	Depth     int     `json:"depth"`
	Limit     int     `json:"limit"`
	Packets   float64 `json:"pps"`
	TailDrops float64 `json:"tail_drops_pps"`
}

func (s *sample) since(last *sample) rates {
	r := rates{Seconds: s.at.Sub(last.at).Seconds(), Ports: []portRates{}, Queues: []queueRates{}, Drops: map[string]float64{}}
	rate := func(now, before uint64) float64 {
		if now < before { // the port was replaced
			before = 0
		}
		return float64(now-before) / r.Seconds
	}
	oldPorts, oldQueues := map[uint32]ctlwire.Port{}, map[[2]uint32]ctlwire.Queue{}
	for _, p := range last.ports.Result {
		oldPorts[p.Port] = p
	}
	for _, q := range last.queues.Result {
		oldQueues[[2]uint32{q.Port, uint32(q.Priority)}] = q
	}
	for _, p := range s.ports.Result {
		old := oldPorts[p.Port]
		r.Ports = append(r.Ports, portRates{
			p.Port, p.Name, p.State(), rate(p.RxPackets, old.RxPackets), 8 * rate(p.RxBytes, old.RxBytes),
			rate(p.TxPackets, old.TxPackets), 8 * rate(p.TxBytes, old.TxBytes),
		})
	}
	for _, q := range s.queues.Result {
		if old := oldQueues[[2]uint32{q.Port, uint32(q.Priority)}]; q.Depth > 0 || q.TailDrops != old.TailDrops {
			r.Queues = append(r.Queues, queueRates{q.Port, q.Priority, q.Depth, q.Limit, rate(q.Packets, old.Packets), rate(q.TailDrops, old.TailDrops)})
		}
	}
	oldDrops := last.dropsByReason()
	for reason, n := range s.dropsByReason() {
		r.Drops[reason] = rate(n, oldDrops[reason])
	}
	return r
}

func (s *sample) dropsByReason() map[string]uint64 {
	counts := map[string]uint64{}
	for _, d := range s.drops.Result {
		if d.Port != nil {
			d.Reason += fmt.Sprintf(" (port %d)", *d.Port)
		}
		counts[d.Reason] = d.Packets
	}
	return counts
}

func (r rates) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 10, 0, 2, ' ', 0)
	fmt.Fprintln(w, "PORT\tNAME\tSTATE\tRX PKT/S\tRX BIT/S\tTX PKT/S\tTX BIT/S")
	for _, p := range r.Ports {
		fmt.Fprintf(w, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", p.Port, printable.String(p.Name), p.State, scaled(p.Rx), scaled(p.RxBits), scaled(p.Tx), scaled(p.TxBits))
	}
	if len(r.Queues) > 0 {
		fmt.Fprintln(w, "\nPORT\tQUEUE\tDEPTH\tPKT/S\tTAIL DROPS/S")
	}
	for _, q := range r.Queues {
		fmt.Fprintf(w, "%d\t%d\t%d/%d\t%s\t%s\n", q.Port, q.Priority, q.Depth, q.Limit, scaled(q.Packets), scaled(q.TailDrops))
	}
	if len(r.Drops) > 0 {
		fmt.Fprintln(w, "\nDROPPED FOR\tPKT/S")
	}
	for _, reason := range slices.Sorted(maps.Keys(r.Drops)) {
		fmt.Fprintf(w, "%s\t%s\n", printable.String(reason), scaled(r.Drops[reason]))
	}
	_ = w.Flush() // a Builder takes everything
	return text.String()
}

func scaled(rate float64) string {
	switch {
	case rate >= 1e9:
		return fmt.Sprintf("%.2fG", rate/1e9)
	case rate >= 1e6:
		return fmt.Sprintf("%.2fM", rate/1e6)
	case rate >= 1e4:
		return fmt.Sprintf("%.1fk", rate/1e3)
	}
	return fmt.Sprintf("%.0f", rate)
}
