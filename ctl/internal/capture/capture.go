// Package capture writes what a port receives and sends as a pcap file.
package capture

import (
	"bufio"
	"context"
	"errors"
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

// Write writes packets until the count is reached, the tap ends or ctx does, and returns how many.
// It flushes whenever no packet waits, so that a reader on a pipe is never behind.
func Write(ctx context.Context, w io.Writer, tap *engine.Capture, o Options) (int, error) {
	if o.Snaplen <= 0 || o.Snaplen > whole {
		o.Snaplen = whole
	}
	buffer := bufio.NewWriterSize(w, 64<<10)
	pcap := pcapgo.NewWriter(buffer)
	if err := pcap.WriteFileHeader(uint32(o.Snaplen), layers.LinkTypeEthernet); err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, tap.Close)()
	written := 0
	for o.Count <= 0 || written < o.Count {
		if !tap.Buffered() {
			if err := buffer.Flush(); err != nil {
				return written, err
			}
		}
		// A closed tap still hands over what it holds, which a cancelled wait would not.
		packet, err := tap.Next(context.WithoutCancel(ctx))
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return written, err
		}
		if packet.Out && !o.Out || !packet.Out && !o.In {
			continue
		}
		data := packet.Data[:min(len(packet.Data), o.Snaplen)]
		info := gopacket.CaptureInfo{Timestamp: packet.Time, CaptureLength: len(data), Length: len(packet.Data)}
		if err := pcap.WritePacket(info, data); err != nil {
			return written, err
		}
		written++
	}
	return written, buffer.Flush()
}
