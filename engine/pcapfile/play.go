package pcapfile

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/engine"
)

// longestRecord is tcpdump's limit. It stands in for a file's own, which a damaged file could use to
// ask for gigabytes.
const longestRecord = 262144

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

// source is an input file and the packet that is next in it.
type source struct {
	path    string
	reader  gopacket.PacketDataSource
	next    engine.Frame
	at      time.Time
	packets int
}

// Play sends the ports' input files into the switch, merged by timestamp and as fast as it takes them.
// It returns at the end of the last file.
func Play(ctx context.Context, sw *engine.Switch, ports map[uint32]*Port) error {
	var sources []*source
	for _, number := range slices.Sorted(maps.Keys(ports)) {
		file, err := os.Open(ports[number].in)
		if err != nil {
			return err
		}
		defer file.Close()
		defer context.AfterFunc(ctx, func() { _ = file.Close() })() // ends a read from a pipe
		s := &source{path: file.Name(), next: engine.Frame{Port: number}}
		if s.reader, err = newReader(bufio.NewReader(file)); err != nil {
			return fmt.Errorf("%s is not a pcap file: %w", s.path, err)
		}
		if s.reader != nil {
			sources = append(sources, s)
		}
	}
	for unread := slices.Clone(sources); ; {
		for _, s := range unread {
			if err := s.advance(); errors.Is(err, io.EOF) {
				sources = slices.DeleteFunc(sources, func(other *source) bool { return other == s })
			} else if err != nil {
				return errors.Join(ctx.Err(), fmt.Errorf("%s, packet %d: %w", s.path, s.packets, err))
			}
		}
		if len(sources) == 0 {
			return nil
		}
		first := slices.MinFunc(sources, func(a, b *source) int { return a.at.Compare(b.at) })
		if err := sw.Post(ctx, first.next); err != nil {
			return err
		}
		unread = append(unread[:0], first)
	}
}

// newReader reads pcap or pcapng. It returns nil for an empty file.
func newReader(r *bufio.Reader) (gopacket.PacketDataSource, error) {
	magic, err := r.Peek(len(pcapngMagic))
	switch {
	case len(magic) == 0 && errors.Is(err, io.EOF):
		return nil, nil
	case bytes.Equal(magic, pcapngMagic):
		return pcapgo.NewNgReader(r, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	}
	reader, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, err
	}
	reader.SetSnaplen(longestRecord)
	return reader, nil
}

func (s *source) advance() error {
	data, info, err := s.reader.ReadPacketData()
	s.next.Data, s.at = data, info.Timestamp
	s.packets++
	return err
}
