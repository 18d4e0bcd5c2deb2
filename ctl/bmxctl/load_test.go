package bmxctl_test

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
)

// flood is a port that receives its frames over and over, and frees what it is given.
type flood struct {
	frames [][]byte
	next   int
	sent   atomic.Uint64
}

func (f *flood) Info() packet.PortInfo { return packet.PortInfo{Name: "flood", Queues: 1, Up: true} }
func (f *flood) Close() error          { return nil }

func (f *flood) Attach(packet.Attachment) ([]packet.Endpoint, error) {
	return []packet.Endpoint{f}, nil
}

func (f *flood) Room(*packet.Cache) int                  { return 1 << 20 }
func (f *flood) Service(*packet.Cache) bool              { return false }
func (f *flood) PollFDs(fds []unix.PollFd) []unix.PollFd { return fds }

func (f *flood) Receive(c *packet.Cache, dst []packet.Packet) (n int) {
	for ; n < len(dst); n++ {
		var ok bool
		dst[n], ok = c.From(f.frames[f.next%len(f.frames)])
		if !ok {
			break
		}
		f.next++
	}
	return n
}

func (f *flood) Transmit(c *packet.Cache, pkts []packet.Packet, _ func(packet.Packet, drop.Reason)) {
	f.sent.Add(uint64(len(pkts)))
	c.FreeAll(pkts)
}

// rateDuring returns the packets a second that were forwarded while do ran.
func (f *flood) rateDuring(do func()) float64 {
	start, before := time.Now(), f.sent.Load()
	do()
	return float64(f.sent.Load()-before) / time.Since(start).Seconds()
}

// network returns the nth of 2^24 different /24 networks, which lie all over the address space.
func network(n int) uint32 { return uint32(n) * 2654435761 << 8 }

func route(n int) string {
	a := network(n)
	return fmt.Sprintf("table_add routes via %d.%d.%d.0/24 => 1", byte(a>>24), byte(a>>16), byte(a>>8))
}

func packetTo(address uint32) []byte {
	frame := make([]byte, 64)
	copy(frame[12:], []byte{8, 0, 0x45, 0, 0, 50, 0, 0, 0, 0, 64, 17})
	binary.BigEndian.PutUint32(frame[30:], address)
	binary.BigEndian.PutUint16(frame[24:], lab.Checksum(frame[14:34]))
	return frame
}

func residentBytes(b *testing.B) float64 {
	debug.FreeOSMemory()
	statm, err := os.ReadFile("/proc/self/statm")
	must(b, err)
	var size, resident int
	_, err = fmt.Sscan(string(statm), &size, &resident)
	must(b, err)
	return float64(resident * os.Getpagesize())
}

// BenchmarkLoad has bmxctl load routes from a file, replies and all, while one worker forwards to
// a thousand routes as fast as it can. Run it with -benchtime 1x.
func BenchmarkLoad(b *testing.B) {
	const flows = 1000
	for _, routes := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(routes), func(b *testing.B) {
			isolate(b)
			script, err := os.Create(filepath.Join(b.TempDir(), "routes.txt"))
			must(b, err)
			defer script.Close()
			lines := bufio.NewWriter(script)
			for n := range routes {
				fmt.Fprintln(lines, route(flows+n))
			}
			must(b, lines.Flush())

			port := &flood{}
			for n := range flows {
				port.frames = append(port.frames, packetTo(network(n)+1))
			}
			_, control := serve(b, "router", ctl.Config{}, map[uint32]engine.Port{1: port})
			listen(b, control)
			for b.Loop() {
				_, err := control.Run("table_clear routes")
				for n := 0; n < flows && err == nil; n++ {
					_, err = control.Run(route(n))
				}
				must(b, err)
				measureLoad(b, port, script, routes)
			}
		})
	}
}

func measureLoad(b *testing.B, port *flood, script *os.File, routes int) {
	_, err := script.Seek(0, 0)
	must(b, err)
	cmd := command(b, "bmxctl")
	cmd.Stdin, cmd.Stderr = script, os.Stderr
	undisturbed := func() { time.Sleep(500 * time.Millisecond) }

	memory := residentBytes(b)
	before := port.rateDuring(undisturbed)
	start := time.Now()
	during := port.rateDuring(func() { must(b, cmd.Run()) })
	took := time.Since(start)
	after := port.rateDuring(undisturbed)

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(routes)/took.Seconds(), "routes/s")
	b.ReportMetric((residentBytes(b)-memory)/float64(routes), "bytes/route")
	b.ReportMetric(during/1e6, "Mpps-during")
	b.ReportMetric(100*during/before, "%-of-before")
	b.ReportMetric(100*during/after, "%-of-after")
}
