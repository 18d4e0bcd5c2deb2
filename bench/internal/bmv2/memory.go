package bmv2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Job is a program with its entries and packets.
type Job struct {
	Program, Commands []byte
	Packets           traffic.Set
	Ports             []uint32 // where packets may leave
}

// Result is one pass over the packets.
type Result struct {
	In, Out int
	CPU     time.Duration
}

// feed is the input of one port. The switch reads it as a pcap file, but it is a pipe, so the
// packets come only once the entries are in.
type feed struct {
	pipe   *os.File
	passes [2][]byte
}

// InMemory passes the packets through the switch twice, and times the second pass, when its pools
// of packets have grown.
func (b Binary) InMemory(ctx context.Context, job Job) (Result, error) {
	l, err := lab.New()
	if err != nil {
		return Result{}, fmt.Errorf("simple_switch listens on every address, so it gets a namespace of its own: %w", err)
	}
	defer l.Close()
	folder, err := os.MkdirTemp("", "bmx-bench-")
	if err != nil {
		return Result{}, err
	}
	defer os.RemoveAll(folder)

	names, feeds := map[uint32]string{}, []feed{}
	for _, port := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(job.Ports, job.Packets.Ports())))) {
		names[port] = fmt.Sprint("port", port)
		f, err := newFeed(filepath.Join(folder, names[port]+"_in.pcap"), job.Packets[port])
		if f.pipe != nil {
			defer f.pipe.Close()
			feeds = append(feeds, f)
		}
		if err != nil {
			return Result{}, err
		}
	}
	p, err := b.start(ctx, l.Switch, folder, job.Program, names, "--use-files", "0")
	if err != nil {
		return Result{}, err
	}
	defer p.Stop()
	if p.CLI != "" {
		// A packet dropped at a full queue would skip egress, and be counted as done.
		job.Commands = append([]byte("set_queue_depth 1000000\n"), job.Commands...)
	}
	if err := p.Load(ctx, job.Commands); err != nil {
		return Result{}, err
	}
	before, err := p.pass(ctx, feeds, 0)
	if err != nil {
		return Result{}, err
	}
	after, err := p.pass(ctx, feeds, 1)
	return Result{In: job.Packets.Len(), Out: countOutput(folder) / 2, CPU: cpuBetween(before, after)}, err
}

func newFeed(path string, list *traffic.List) (f feed, err error) {
	var stream bytes.Buffer
	w := pcapgo.NewWriter(&stream)
	_ = w.WriteFileHeader(packet.MaxLen, layers.LinkTypeEthernet) // a buffer takes anything
	if list == nil {
		return f, os.WriteFile(path, stream.Bytes(), 0o600)
	}
	if err := unix.Mkfifo(path, 0o600); err != nil {
		return f, fmt.Errorf("making the pipe %s: %w", path, err)
	}
	if f.pipe, err = os.OpenFile(path, os.O_RDWR, 0); err != nil {
		return f, err
	}
	if _, err := stream.WriteTo(f.pipe); err != nil {
		return f, err
	}
	// The switch merges its files by time, and takes a packet only once it has seen the next one of
	// every file. So each pass ends with a packet of the next, which is held back.
	record := func(pass, i int, data []byte) {
		at := time.Unix(int64(pass), 0).Add(time.Second * time.Duration(i) / time.Duration(len(list.Lengths)))
		_ = w.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(data), Length: len(data)}, data)
	}
	for pass := range f.passes {
		i := 0
		for _, data := range (traffic.Set{0: list}).All() {
			if i > 0 || pass == 0 {
				record(pass, i, data)
			}
			i++
		}
		record(pass+1, 0, list.Data[:list.Lengths[0]])
		f.passes[pass] = bytes.Clone(stream.Bytes())
		stream.Reset()
	}
	return f, nil
}

// pass feeds the switch, and returns what its threads have used once it is done.
func (p *Process) pass(ctx context.Context, feeds []feed, pass int) (map[string]usage, error) {
	written := make(chan error, len(feeds))
	for _, f := range feeds {
		go func() {
			_, err := f.pipe.Write(f.passes[pass]) // closing the pipe ends it
			written <- err
		}()
	}
	for len(written) < len(feeds) {
		if err := p.pause(ctx, 20*time.Millisecond); err != nil {
			return nil, err
		}
	}
	threads, err := p.settle(ctx)
	for range feeds {
		err = errors.Join(err, <-written)
	}
	return threads, err
}

func countOutput(folder string) (packets int) {
	files, _ := os.ReadDir(folder)
	for _, file := range files {
		if isOutput, _ := filepath.Match("*_out.pcap", file.Name()); isOutput {
			set, _ := traffic.ReadCapture(filepath.Join(folder, file.Name()), 0, nil) // a silent port's file is empty
			packets += set.Len()
		}
	}
	return packets
}
