// Package pcapfile has ports whose traffic is files, as with simple_switch's --use-files.
package pcapfile

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Port is a port that writes what it is sent to one pcap file. Play feeds it from another.
type Port struct {
	name, in string
	warn     *func(line string) // behind a pointer, since a released Port is comparable

	mu     sync.Mutex
	file   *os.File
	buffer *bufio.Writer
	out    *pcapgo.Writer
}

// OnWarning makes Play tell f of packets that a snap length cut. Call it before Play.
func (p *Port) OnWarning(f func(line string)) { p.warn = &f }

func (p *Port) warning(line string) {
	if p.warn != nil {
		(*p.warn)(line)
	}
}

// Open creates the file out. The file in must exist; it may be a named pipe, and only Play opens it.
func Open(name, in, out string) (*Port, error) {
	if _, err := os.Stat(in); err != nil {
		return nil, fmt.Errorf("port %s needs a pcap file of the packets to receive: %w", name, err)
	}
	file, err := os.Create(out)
	if err != nil {
		return nil, fmt.Errorf("port %s cannot write the packets that it sends: %w", name, err)
	}
	p := &Port{name: name, in: in, file: file, buffer: bufio.NewWriterSize(file, 64<<10)}
	p.out = pcapgo.NewWriter(p.buffer)
	if err := errors.Join(p.out.WriteFileHeader(packet.MaxLen, layers.LinkTypeEthernet), p.buffer.Flush()); err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("port %s cannot write the packets that it sends: %w", name, err)
	}
	return p, nil
}

// Info describes the port.
func (p *Port) Info() packet.PortInfo {
	return packet.PortInfo{Name: p.name, Mode: "pcap files", Queues: 1, Up: true}
}

// Attach is for the switch.
func (p *Port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	return slices.Repeat([]packet.Endpoint{endpoint{p}}, a.Workers), nil
}

// Close closes the output, and reports whether any of it could not be written.
func (p *Port) Close() error { return errors.Join(p.buffer.Flush(), p.file.Close()) }

// endpoint writes on the worker itself: a slow disk then slows the input, where a ring would drop.
type endpoint struct{ *Port }

func (endpoint) Receive(*packet.Cache, []packet.Packet) int { return 0 }
func (endpoint) Room(*packet.Cache) int                     { return lane.Width }
func (endpoint) Service(*packet.Cache) bool                 { return false }
func (endpoint) PollFDs(fds []unix.PollFd) []unix.PollFd    { return fds }

func (e endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	e.mu.Lock()
	now := time.Now()
	for _, p := range pkts {
		// The buffer keeps its first error for Flush.
		_ = e.out.WritePacket(gopacket.CaptureInfo{Timestamp: now, CaptureLength: int(p.Len), Length: int(p.Len)}, p.Bytes())
	}
	err := e.buffer.Flush()
	e.mu.Unlock()
	if err != nil {
		for _, p := range pkts {
			lost(p, drop.TxError)
		}
	}
	c.FreeAll(pkts)
}
