package memif_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/internal/port/porttest"
)

var check, eventually = porttest.Check, porttest.Eventually

// socketPath is short, as a socket's must be.
func socketPath(t *testing.T) string {
	folder, err := os.MkdirTemp("", "memif")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	return filepath.Join(folder, "socket")
}

// startWire opens a port for each set of options, on one socket.
func startWire(t *testing.T, path string, workers int, options ...string) (w *porttest.Wire, ports []packet.Port) {
	w = new(porttest.Wire)
	for _, text := range options {
		o, err := memif.Parse(path + "," + text)
		check(t, err)
		o.Log = w.Log
		p, err := memif.Open(o)
		check(t, err)
		ports = append(ports, p)
	}
	w.Start(t, workers, ports...)
	return w, ports
}

func awaitLinks(t *testing.T, w *porttest.Wire, n int) {
	t.Helper()
	eventually(t, "the links are up", func() bool { return w.Said("up=true") == n })
}

// The packets pass a server, a client, a client and a server, so every kind of ring carries them.
func TestFramesOfEverySizePassBothRoles(t *testing.T) {
	for _, test := range []struct{ workers, queues int }{{1, 1}, {3, 1}, {2, 4}} {
		t.Run(fmt.Sprint(test), func(t *testing.T) {
			t.Parallel()
			path, client := socketPath(t), fmt.Sprint(",role=client,ring=64,secret=s3,queues=", test.queues)
			clients, _ := startWire(t, path, test.workers, "id=1"+client, "id=2"+client) // before their server exists
			servers, ports := startWire(t, path, test.workers, "id=0", "id=1,secret=s3", "id=2", "id=3")
			a, b := join(t, path, 0, test.queues), join(t, path, 3, test.queues)
			awaitLinks(t, clients, 2)
			awaitLinks(t, servers, 4)
			if info := ports[1].Info(); !info.Up || info.Queues != test.queues || info.Name != path+",id=1" {
				t.Errorf("the port is %+v", info)
			}
			sizes := []int{511, 512, 513, 1024, 1514, 1792, 1793, 2047, 2048, 2049, 4096, 9514}
			for size := 14; size < 140; size++ {
				sizes = append(sizes, size)
			}
			for i, size := range sizes {
				a.send(i%test.queues, frame(size, i))
				b.expect(frame(size, i))
				b.send(i%test.queues, frame(size, -i))
				a.expect(frame(size, -i))
			}
		})
	}
}

func TestIndexesWrapAndASlowPeerLosesNothing(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	w, _ := startWire(t, path, 1, "id=0", "id=1")
	a, b := join(t, path, 0, 1), join(t, path, 1, 1)
	awaitLinks(t, w, 2)
	send := func(from, to int) {
		for i := from; i < to; i++ {
			a.send(0, frame(60, i))
		}
	}
	send(0, entries)
	eventually(t, "the far ring is full", func() bool { return b.tail(1) == entries && a.tail(0) == entries })
	send(entries, 2*entries) // these must wait
	for i := range 2 * entries {
		b.expect(frame(60, i))
	}
	for i := 0; i < 1<<16; i += entries {
		send(i, i+entries)
		for n := range entries {
			b.expect(frame(60, i+n))
		}
	}
}

func TestAPeerThatBreaksTheMemoryLosesOnlyItsOwnLink(t *testing.T) {
	one := func(spoil func(descriptor []byte)) func(bad, good *peer) {
		return func(bad, _ *peer) {
			bad.describe(0, bad.next[0], 0, 60)
			spoil(bad.descriptor(0, bad.next[0]))
			bad.next[0]++
			bad.publish(0)
		}
	}
	for name, test := range map[string]struct {
		attack func(bad, good *peer)
		reason string
	}{
		"offset":       {one(func(d []byte) { le.PutUint32(d[8:], 2*ringBytes-59) }), "outside its region"},
		"huge offset":  {one(func(d []byte) { le.PutUint32(d[8:], 1<<32-1) }), "outside its region"},
		"length":       {one(func(d []byte) { le.PutUint32(d[4:], 1<<32-1) }), "outside its region"},
		"region":       {one(func(d []byte) { d[2] = 1 }), "outside its region"},
		"chain":        {one(func(d []byte) { d[0] = 1 }), "has no end"},
		"head":         {func(bad, _ *peer) { bad.next[0] += entries + 1; bad.publish(0) }, "out of range"},
		"head to fill": {func(bad, good *peer) { bad.setHead(1, 1000); good.send(0, frame(60, 0)) }, "out of range"},
		"buffer to fill": {func(bad, good *peer) {
			le.PutUint32(bad.descriptor(1, bad.next[1])[8:], 1<<31)
			good.send(0, frame(60, 0))
		}, "outside its region"},
		"shrinks to nothing": {func(bad, good *peer) { _ = unix.Ftruncate(bad.region, 0); good.send(0, frame(60, 0)) }, "shrank"},
		"shrinks unused":     {func(bad, _ *peer) { _ = unix.Ftruncate(bad.region, 2*ringBytes-1) }, "shrank"},
		"shrinks under a packet": {func(bad, good *peer) {
			_ = unix.Ftruncate(bad.region, ringBytes+2048)
			one(func(d []byte) { le.PutUint32(d[8:], 2*ringBytes-100) })(bad, good)
		}, "shrank"},
		"bell": {func(bad, good *peer) {
			_, _ = unix.Preadv2(bad.bells[1], [][]byte{make([]byte, 8)}, -1, unix.RWF_NOWAIT)
			_, _ = unix.Write(bad.bells[1], le.AppendUint64(nil, 1<<64-2))
			good.send(0, frame(60, 0))
		}, "eventfd"},
		"chatter": {func(bad, _ *peer) { _, _ = bad.conn.Write(newMessage(4)) }, "out of turn"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := socketPath(t)
			w, ports := startWire(t, path, 1, "id=0", "id=1")
			bad, good := join(t, path, 0, 1), join(t, path, 1, 1)
			awaitLinks(t, w, 2)
			talk(bad, good)
			w.Hold()() // the worker has rung its last bell
			test.attack(bad, good)
			if reason := bad.answer(); !strings.Contains(reason, test.reason) {
				t.Errorf("the peer was told %q", reason)
			}
			eventually(t, "the link is down", func() bool { return w.Said("0 up=false") == 1 })
			if w.Said(test.reason) != 1 || ports[0].Info().Up || w.Said("1 up=false") != 0 {
				t.Error("want the reason logged, and only that link down")
			}
			eventually(t, "the good peer's ring is empty", func() bool { return good.tail(0) == good.next[0] })
			w.Hold()()
			next := join(t, path, 0, 1)
			awaitLinks(t, w, 3)
			talk(next, good)
		})
	}
}

func TestABadHandshakeIsRefusedWithItsReason(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	w, _ := startWire(t, path, 1, "id=0", "id=1", "id=2,secret=open", "id=3")
	folder, err := os.Open("/proc")
	check(t, err)
	defer folder.Close()
	good := join(t, path, 1, 1)
	for reason, spoil := range map[string]func(*peer, *handshake){
		"speaks memif 1.0":       func(_ *peer, h *handshake) { h.init[3] = 1 },
		"no port is interface 9": func(_ *peer, h *handshake) { h.init[4] = 9 },
		"has a peer already":     func(_ *peer, h *handshake) { h.init[4] = 1 },
		"secret is wrong":        func(_ *peer, h *handshake) { h.init[4] = 2 },
		"other than Ethernet":    func(_ *peer, h *handshake) { h.init[8] = 1 },
		"message of 5 bytes":     func(_ *peer, h *handshake) { h.region = h.region[:5] },
		"gave region 3":          func(_ *peer, h *handshake) { h.region[2] = 3 },
		"is said to have":        func(_ *peer, h *handshake) { h.region[10] = 1 },
		"without a descriptor":   func(_ *peer, h *handshake) { h.regionFD = -1 },
		"not shared memory":      func(_ *peer, h *handshake) { h.regionFD = int(folder.Fd()) },
		"gave ring 7":            func(_ *peer, h *handshake) { h.rings[0][4] = 7 },
		"within a region":        func(_ *peer, h *handshake) { h.rings[1][12] = 14 },
		"is not aligned":         func(_ *peer, h *handshake) { h.rings[0][8] = 1 },
		"more than 16384":        func(_ *peer, h *handshake) { h.rings[1][12] = 200 },
		"without an eventfd":     func(p *peer, h *handshake) { h.bells[0] = p.region },
		"in each direction":      func(_ *peer, h *handshake) { h.rings, h.bells = h.rings[:1], h.bells[:1] },
		"cookie":                 func(p *peer, _ *handshake) { p.memory[0]++ },
		"type 99 out of turn":    func(_ *peer, h *handshake) { h.connect[0] = 99 },
	} {
		if _, got := dial(t, path, 0, 1, spoil); !strings.Contains(got, reason) {
			t.Errorf("got %q, want %q", got, reason)
		}
		eventually(t, reason+" is logged", func() bool { return w.Said(reason) > 0 })
	}
	last := join(t, path, 0, 1)
	awaitLinks(t, w, 2)
	talk(last, good)
	if w.Said(`"test\x1bpeer"`) != 2 {
		t.Error("the peer's name is not logged as text")
	}
}

func TestPeersComeAndGoAndLeaveNothingBehind(t *testing.T) {
	path := socketPath(t)
	w, ports := startWire(t, path, 2, "id=0", "id=1")
	stays := join(t, path, 1, 1)
	awaitLinks(t, w, 1)
	held := func() string {
		fds, _ := os.ReadDir("/proc/self/fd")
		maps, _ := os.ReadFile("/proc/self/maps")
		return fmt.Sprint(len(fds), " descriptors and mappings: ", strings.Count(string(maps), "memfd:"))
	}
	before := held()
	const visits = 10
	for i := range visits {
		t.Run("", func(t *testing.T) {
			visitor := join(t, path, 0, 1+i%3)
			awaitLinks(t, w, 2+i)
			talk(visitor, stays)
			stays.send(0, frame(60, 0))
			eventually(t, "a packet waits for the visitor", func() bool {
				return visitor.tail(1) != visitor.next[1] || i%3 > 0 && visitor.tail(3) != visitor.next[3]
			})
		})
		eventually(t, "the link is down", func() bool { return w.Said("0 up=false") == i+1 })
	}
	stays.send(0, frame(60, 0))
	eventually(t, "a packet for nobody is dropped", func() bool { return w.Dropped[drop.LinkDown].Load() == 1 })
	if after, untaken := held(), ports[0].Info().Lost["tx_dropped"]; after != before || untaken != visits {
		t.Errorf("before: %s; after: %s; %d packets counted as untaken", before, after, untaken)
	}
}

func TestAClientFindsItsServerAgain(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	clients, _ := startWire(t, path, 1, "id=1,role=client", "id=2,role=client")
	for round := range 2 {
		servers, _ := startWire(t, path, 1, "id=0", "id=1", "id=2", "id=3")
		a, b := join(t, path, 0, 1), join(t, path, 3, 1)
		awaitLinks(t, servers, 4)
		awaitLinks(t, clients, 2*round+2)
		talk(a, b)
		servers.Stop(t)
	}
}

// One process cannot serve an id twice, so the ports that change hands here are clients.
func TestATakeOverKeepsThePeerAndThePacketsInTheRings(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	servers, _ := startWire(t, path, 1, "id=0", "id=1", "id=2", "id=3")
	clients, _ := startWire(t, path, 1, "id=1,role=client,queues=2", "id=2,role=client")
	a, b := join(t, path, 0, 1), join(t, path, 3, 1)
	awaitLinks(t, servers, 4)
	awaitLinks(t, clients, 2)
	for _, workers := range []int{2, 1, 3} {
		for i := range entries {
			a.send(0, frame(100, i))
		}
		clients = clients.TakeOver(t, workers, func(p handover.Parcel, log func(string)) (packet.Port, error) { return memif.Inherit(p, log) })
		for i := range entries {
			b.expect(frame(100, i))
		}
		talk(a, b)
	}
	if servers.Said("up=false") != 0 {
		t.Error("the servers noticed")
	}
}

func TestTheSocketIsPrivateAndReplacesOnlyADeadOne(t *testing.T) {
	t.Parallel()
	path := socketPath(t)
	refused := func(cause string) {
		t.Helper()
		if _, err := memif.Open(memif.Options{Path: path}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	check(t, os.WriteFile(path, nil, 0o600))
	refused("is not a socket")
	check(t, os.Remove(path))
	other, err := net.ListenUnix("unixpacket", &net.UnixAddr{Name: path})
	check(t, err)
	refused("listens there")
	other.SetUnlinkOnClose(false)
	check(t, other.Close())

	w, _ := startWire(t, path, 1, "id=0", "id=1")
	refused("another id")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	w.Stop(t)
	if _, err := os.Stat(path); err == nil {
		t.Error("the socket outlived its ports")
	}
}

func TestABadOptionIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"s,role=boss": "server or client", "s,id=-1": "an id is", "s,queues=0": "from 1 to 256", "s,ring=100": "power of two",
		"s,client": "role=client", "s,secret=" + strings.Repeat("x", 25): "at most 24",
	} {
		if _, err := memif.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestThePacketPathAllocatesNothing(t *testing.T) {
	path := socketPath(t)
	pool, err := packet.NewPool(packet.Config{Small: 1024, Large: 8})
	check(t, err)
	defer pool.Close()
	var ends []packet.Endpoint
	up := make(chan bool, 4)
	for _, client := range []bool{false, true} {
		p, err := memif.Open(memif.Options{Path: path, Client: client})
		check(t, err)
		defer p.Close()
		e, err := p.Attach(packet.Attachment{Pool: pool, Workers: 1, Wake: func(int) {}, Synchronize: func() {}, LinkChanged: func(is bool) { up <- is }})
		check(t, err)
		ends = append(ends, e...)
	}
	_, _ = <-up, <-up
	cache, frames, batch, received := pool.NewCache(), [][]byte{frame(60, 0), frame(9000, 0)}, make([]packet.Packet, 2), 0
	const runs = 1000
	allocations := testing.AllocsPerRun(runs, func() {
		for i, from := range ends {
			for n, f := range frames {
				batch[n], _ = cache.From(f)
			}
			from.Transmit(cache, batch[:min(2, from.Room(cache))], nil)
			from.Service(cache)
			n := ends[1-i].Receive(cache, batch)
			cache.FreeAll(batch[:n])
			received += n
		}
	})
	if allocations != 0 || received != 4*(runs+1) {
		t.Errorf("%v allocations a round, and %d packets", allocations, received)
	}
}
