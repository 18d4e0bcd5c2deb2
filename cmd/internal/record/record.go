// Package record is bmv2's --pcap and --dump-packet-data: it copies a port's packets to a pair of
// pcap files and to the log, away from the workers.
package record

import (
	"bufio"
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/rs/zerolog"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Options says where packets go.
type Options struct {
	Folder    string // for NAME_in.pcap and NAME_out.pcap; empty for no files
	DumpBytes int    // how much of each packet to log; 0 for nothing
	Log       zerolog.Logger
}

// Recording is one port's.
type Recording struct {
	Options
	port    uint32
	capture *engine.Capture
	in, out *file
	done    chan struct{}
}

// Start records a port until it is removed, or until Close.
func Start(sw *engine.Switch, port uint32, name string, o Options) (*Recording, error) {
	r := &Recording{Options: o, port: port, done: make(chan struct{})}
	var err error
	if o.Folder != "" {
		name := strings.ReplaceAll(strings.TrimPrefix(name, "/"), "/", "_") // a memif port is named by a path
		if r.in, err = create(filepath.Join(o.Folder, name+"_in.pcap")); err == nil {
			r.out, err = create(filepath.Join(o.Folder, name+"_out.pcap"))
		}
	}
	if err == nil {
		r.capture, err = sw.Capture(port)
	}
	if err != nil {
		return nil, errors.Join(err, r.in.close(), r.out.close())
	}
	go r.run()
	return r, nil
}

// Close writes what is left, and closes the files.
func (r *Recording) Close() error {
	r.capture.Close()
	<-r.done
	return nil
}

func (r *Recording) run() {
	defer close(r.done)
	err := r.copy()
	r.capture.Close()
	if closeErr := errors.Join(r.in.close(), r.out.close()); err == nil {
		err = closeErr
	}
	if err != nil {
		r.Log.Error().Msgf("port %d is no longer recorded: %v", r.port, err)
	}
	if lost := r.capture.Lost(); lost > 0 {
		r.Log.Warn().Msgf("the recording of port %d fell behind, and lacks %d packets", r.port, lost)
	}
}

func (r *Recording) copy() error {
	for {
		frame, err := r.capture.Next(context.Background())
		if err != nil {
			return nil // the capture has ended
		}
		to, verb := r.in, "received"
		if frame.Out {
			to, verb = r.out, "sent"
		}
		if r.DumpBytes > 0 {
			r.Log.Info().Uint32("port", r.port).Int("length", len(frame.Data)).
				Hex("data", frame.Data[:min(len(frame.Data), r.DumpBytes)]).Msg(verb)
		}
		if to == nil {
			continue
		}
		err = to.pcap.WritePacket(gopacket.CaptureInfo{Timestamp: frame.Time, CaptureLength: len(frame.Data), Length: len(frame.Data)}, frame.Data)
		if err == nil && !r.capture.Buffered() { // people read these files while the switch runs
			err = errors.Join(r.in.buffer.Flush(), r.out.buffer.Flush())
		}
		if err != nil {
			return err
		}
	}
}

type file struct {
	disk   *os.File
	buffer *bufio.Writer
	pcap   *pcapgo.Writer
}

func create(path string) (*file, error) {
	disk, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	f := &file{disk: disk, buffer: bufio.NewWriterSize(disk, 64<<10)}
	f.pcap = pcapgo.NewWriter(f.buffer)
	return f, errors.Join(f.pcap.WriteFileHeader(packet.MaxLen, layers.LinkTypeEthernet), f.buffer.Flush())
}

func (f *file) close() error {
	if f == nil {
		return nil
	}
	return errors.Join(f.buffer.Flush(), f.disk.Close())
}
