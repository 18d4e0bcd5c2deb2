package xdp_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/porttest"
	"github.com/bmx-switch/bmx/xdp"
)

// modes is every way that a veth can be a port.
var modes = map[string]xdp.Options{
	"af_xdp native copy":  {IO: xdp.AFXDP},
	"af_xdp generic copy": {Generic: true},
	"af_packet":           {},
}

// xdpIfItCan makes a port on a veth choose its mode as one on a NIC does.
var xdpIfItCan = xdp.Options{Copy: true}

func eachMode(t *testing.T, test func(t *testing.T, mode string, o xdp.Options)) {
	t.Parallel()
	for mode, o := range modes {
		t.Run(mode, func(t *testing.T) { t.Parallel(); test(t, mode, o) })
	}
}

// addHosts adds hosts on "p0", "p1" and so on, all in one IPv4 and one IPv6 subnet.
func addHosts(t testing.TB, l *lab.Lab, n int, w lab.Wire) []*lab.Host {
	hosts := make([]*lab.Host, n)
	for i := range hosts {
		var err error
		hosts[i], err = l.AddHost(lab.HostConfig{Port: fmt.Sprint("p", i), Wire: w, Addresses: []netip.Prefix{
			netip.MustParsePrefix(fmt.Sprintf("10.0.0.%d/24", i+1)), netip.MustParsePrefix(fmt.Sprintf("fd00::%d/64", i+1)),
		}})
		porttest.Check(t, err)
	}
	return hosts
}

// addSilentHosts adds two hosts that send nothing by themselves, and opens a raw socket on each.
func addSilentHosts(t testing.TB, l *lab.Lab, w lab.Wire) (hosts [2]*lab.Host, raws [2]*lab.Raw) {
	for i := range hosts {
		var err error
		hosts[i], err = l.AddHost(lab.HostConfig{Port: fmt.Sprint("p", i), Wire: w})
		porttest.Check(t, err)
		raws[i], err = hosts[i].Raw(lab.HostInterface)
		porttest.Check(t, err)
		t.Cleanup(func() { _ = raws[i].Close() })
	}
	return hosts, raws
}

func ping(t testing.TB, from, to *lab.Host) {
	t.Helper()
	_, err := from.Ping(porttest.Patience(t), to.Addr(), 56)
	porttest.Check(t, err)
}

// frame returns a frame of an experimental EtherType whose bytes depend on seed.
func frame(size, seed int) []byte {
	f := make([]byte, size)
	for i := range f {
		f[i] = byte(seed + i*7 + i>>8)
	}
	copy(f, "\x02\x00\x00\x00\x00\x0a\x02\x00\x00\x00\x00\x0b\x88\xb5")
	return f
}

func expect(t testing.TB, at *lab.Raw, want []byte) {
	t.Helper()
	got, err := at.Receive(porttest.Patience(t))
	porttest.Check(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes %.64x, want %d bytes %.64x", len(got), got, len(want), want)
	}
}

// wire is the least switch there is: it joins port 0 to port 1, 2 to 3, and so on. Its workers
// sleep with no timeout, so a port that fails to wake them hangs its test.
type wire struct {
	pool    *packet.Pool
	ports   []*xdp.Port
	ends    [][]packet.Endpoint // by port, then worker
	bells   []int
	rounds  sync.RWMutex // read-locked by a worker in a round
	workers sync.WaitGroup
	stopped atomic.Bool

	sleeps, received atomic.Int64
	dropped          [drop.Limit]atomic.Int64
	mu               sync.Mutex
	lines            []string
}

func (w *wire) note(line string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lines = append(w.lines, line)
}

// said counts the lines of the log that hold the text. Link changes are there as "N up=BOOL".
func (w *wire) said(text string) (n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, line := range w.lines {
		if strings.Contains(line, text) {
			n++
		}
	}
	return n
}

func startWire(t testing.TB, l *lab.Lab, ports, workers int, o xdp.Options) *wire {
	t.Helper()
	w := new(wire)
	o.Log = w.note
	size := packet.Config{Small: workers*packet.CacheSize + 1024, Large: 128}
	size.WithinPages = workers == 2 // as when another port is zero-copy
	for i := range ports {
		porttest.Check(t, l.Switch.Do(func() error {
			p, err := xdp.Open(fmt.Sprint("p", i), o)
			w.ports = append(w.ports, p)
			return err
		}))
		size.Small += w.ports[i].Info().Frames
	}
	var err error
	w.pool, err = packet.NewPool(size)
	porttest.Check(t, err)
	for range workers {
		bell, err := unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)
		porttest.Check(t, err)
		w.bells = append(w.bells, bell)
	}
	t.Cleanup(func() { w.stop(t) })
	for i, p := range w.ports {
		ends, err := p.Attach(packet.Attachment{
			Pool: w.pool, Workers: workers, First: i, Wake: w.wake,
			Synchronize: func() { w.rounds.Lock(); defer w.rounds.Unlock() },
			LinkChanged: func(up bool) { w.note(fmt.Sprintf("%d up=%v", i, up)) },
		})
		porttest.Check(t, err)
		w.ends = append(w.ends, ends)
	}
	for worker := range workers {
		w.workers.Go(func() { w.work(worker) })
	}
	return w
}

func (w *wire) wake(worker int) {
	_, _ = unix.Write(w.bells[worker], binary.NativeEndian.AppendUint64(nil, 1))
}

func (w *wire) work(worker int) {
	cache := w.pool.NewCache()
	defer cache.Flush()
	lost := func(_ packet.Packet, why drop.Reason) { w.dropped[why].Add(1) }
	var batch [64]packet.Packet
	var fds []unix.PollFd
	for !w.stopped.Load() {
		timeout := -1
		fds = append(fds[:0], unix.PollFd{Fd: int32(w.bells[worker]), Events: unix.POLLIN})
		w.rounds.RLock()
		for port, ends := range w.ends {
			out := w.ends[port^1][worker]
			n := ends[worker].Receive(cache, batch[:min(len(batch), out.Room(cache))])
			out.Transmit(cache, batch[:n], lost)
			w.received.Add(int64(n))
		}
		for _, ends := range w.ends {
			if ends[worker].Service(cache) {
				timeout = 1
			}
			fds = ends[worker].PollFDs(fds)
		}
		w.rounds.RUnlock()
		w.sleeps.Add(1)
		_, _ = unix.Poll(fds, timeout)
		if fds[0].Revents != 0 {
			_, _ = unix.Read(w.bells[worker], make([]byte, 8))
		}
	}
}

// stop closes the ports and checks that every frame is home.
func (w *wire) stop(t testing.TB) {
	if w.stopped.Swap(true) {
		return
	}
	for worker := range w.bells {
		w.wake(worker)
	}
	w.workers.Wait()
	for _, p := range w.ports {
		porttest.Check(t, p.Close())
	}
	for _, bell := range w.bells {
		porttest.Check(t, unix.Close(bell))
	}
	if small, large := w.pool.Spare(); small != w.pool.SmallFrames() || small+large != w.pool.Frames() {
		t.Errorf("%d small and %d large frames are home, of %d and %d in all", small, large, w.pool.SmallFrames(), w.pool.Frames())
	}
	porttest.Check(t, w.pool.Close())
	if t.Failed() {
		t.Logf("the ports said: %q", w.lines)
	}
}
