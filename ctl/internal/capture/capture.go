// Package capture writes what ports receive and send as a pcap or pcapng file.
package capture

import (
	"bufio"
	"context"
	"io"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/engine"
)

// whole is the snapshot length that tcpdump writes when it cuts nothing.
const whole = 262144

// Options choose the packets.
type Options struct {
	In, Out bool
	Count   int // 0 for no end
	Snaplen int // 0 for whole packets
}

func (o Options) snaplen() int {
	if o.Snaplen <= 0 || o.Snaplen > whole {
		return whole
	}
	return o.Snaplen
}

// Write writes packets until the count is reached, the tap ends or ctx does, and returns how many.
func Write(ctx context.Context, w io.Writer, tap *engine.Capture, o Options) (int, error) {
	buffer := bufio.NewWriterSize(w, 64<<10)
	pcap := pcapgo.NewWriter(buffer)
	if err := pcap.WriteFileHeader(uint32(o.snaplen()), layers.LinkTypeEthernet); err != nil {
		return 0, err
	}
	return copyPackets(ctx, []Port{{Capture: tap}}, o, buffer.Flush, func(info gopacket.CaptureInfo, p engine.Captured) error {
		return pcap.WritePacket(info, p.Data)
	})
}

// copyPackets flushes whenever no packet waits, so that a reader on a pipe is never behind.
func copyPackets(ctx context.Context, ports []Port, o Options, flush func() error,
	write func(gopacket.CaptureInfo, engine.Captured) error) (written int, err error) {
	for _, port := range ports {
		defer context.AfterFunc(ctx, port.Close)() // a closed tap still hands over what it holds
	}
	source := newMerger(ports)
	for o.Count <= 0 || written < o.Count {
		if !source.fill() {
			if err := flush(); err != nil {
				return written, err
			}
			if !source.wait() {
				break
			}
			continue
		}
		index, packet := source.take()
		if packet.Out && !o.Out || !packet.Out && !o.In {
			continue
		}
		length := len(packet.Data)
		packet.Data = packet.Data[:min(length, o.snaplen())]
		info := gopacket.CaptureInfo{Timestamp: packet.Time, CaptureLength: len(packet.Data), Length: length, InterfaceIndex: index}
		if err := write(info, packet); err != nil {
			return written, err
		}
		written++
	}
	return written, flush()
}
