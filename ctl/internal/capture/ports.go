package capture

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/engine"
)

// Port is a tap with the port that it is on.
type Port struct {
	*engine.Capture
	Number uint32
	Name   string
}

// WritePorts is Write for several ports. It writes pcapng, which gives each packet's port and direction.
func WritePorts(ctx context.Context, w io.Writer, ports []Port, o Options) (int, error) {
	describe := func(p Port) pcapgo.NgInterface {
		return pcapgo.NgInterface{
			Name: p.Name, Description: fmt.Sprint("port ", p.Number), LinkType: layers.LinkTypeEthernet, SnapLength: uint32(o.snaplen()),
		}
	}
	file, err := pcapgo.NewNgWriterInterface(w, describe(ports[0]), pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "bmx"}})
	if err != nil {
		return 0, err
	}
	for _, port := range ports[1:] {
		if _, err := file.AddInterface(describe(port)); err != nil {
			return 0, err
		}
	}
	return copyPackets(ctx, ports, o, file.Flush, func(info gopacket.CaptureInfo, p engine.Captured) error {
		flags := pcapgo.NgEpbFlags{Direction: pcapgo.NgEpbFlagDirectionInbound}
		if p.Out {
			flags.Direction = pcapgo.NgEpbFlagDirectionOutbound
		}
		return file.WritePacketWithOptions(info, p.Data, pcapgo.NgPacketOptions{Flags: &flags})
	})
}

// merger takes the packets of several taps in the order of their times.
type merger struct {
	ports []Port
	heads []*engine.Captured // each tap's oldest packet, or nil
	ended []bool
}

func newMerger(ports []Port) *merger {
	return &merger{ports, make([]*engine.Captured, len(ports)), make([]bool, len(ports))}
}

// fill reports whether a packet waits. It goes round until it finds nothing new, so that a packet's
// arrival on one port is known before its departure on another is taken.
func (m *merger) fill() bool {
	for again := true; again; {
		again = false
		for i, port := range m.ports {
			if m.heads[i] == nil && port.Buffered() {
				m.read(context.Background(), i)
				again = true
			}
		}
	}
	return slices.ContainsFunc(m.heads, func(p *engine.Captured) bool { return p != nil })
}

func (m *merger) read(ctx context.Context, i int) {
	packet, err := m.ports[i].Next(ctx)
	if err == nil {
		m.heads[i] = &packet
	}
	m.ended[i] = errors.Is(err, io.EOF)
}

// wait returns when a tap has given a packet or has ended. It reports false if all had ended.
func (m *merger) wait() (open bool) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var readers sync.WaitGroup
	for i := range m.ports {
		if !m.ended[i] {
			open = true
			readers.Go(func() {
				defer cancel()
				m.read(ctx, i)
			})
		}
	}
	readers.Wait()
	return open
}

// take returns the oldest packet, which fill has found, and the index of its port.
func (m *merger) take() (oldest int, packet engine.Captured) {
	for i, head := range m.heads {
		if m.heads[oldest] == nil || head != nil && head.Time.Before(m.heads[oldest].Time) {
			oldest = i
		}
	}
	packet, m.heads[oldest] = *m.heads[oldest], nil
	return oldest, packet
}
