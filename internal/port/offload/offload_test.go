package offload_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
)

// shape is the headers of a packet. gopacket builds it, with every length and checksum right.
type shape []string

var shapes = []shape{
	{"ether", "ip4", "tcp"}, {"ether", "ip4", "udp"}, {"ether", "ip6", "tcp"}, {"ether", "ip6", "udp"},
	{"ether", "ip4 options", "tcp"}, {"ether", "ip6", "options", "udp"},
	{"ether", "vlan", "ip4", "udp"}, {"ether", "vlan", "vlan", "ip6", "tcp"},
	{"ether", "ip4", "ip4", "tcp"}, {"ether", "ip4", "ip6", "udp"}, {"ether", "ip4", "gre", "ip4", "tcp"},
	{"ether", "ip4", "vxlan", "ether", "ip4", "tcp"}, {"ether", "ip6", "vxlan", "ether", "ip6", "udp"},
}

// segment is what differs between the segments of one oversized packet.
type segment struct {
	data          []byte
	index, offset int
	more          bool
}

// build returns the packet, and the same as Linux leaves it for the hardware.
func (s shape) build(t testing.TB, part segment) (finished, unfinished []byte) {
	etherTypes := map[string]layers.EthernetType{"vlan": 0x8100, "ip4": 0x0800, "ip4 options": 0x0800, "ip6": 0x86dd}
	protocols := map[string]layers.IPProtocol{"tcp": 6, "udp": 17, "vxlan": 17, "ip4": 4, "ip6": 41, "gre": 47, "options": 60}
	var stack []gopacket.SerializableLayer
	var network gopacket.NetworkLayer
	add := func(l gopacket.SerializableLayer) {
		if n, ok := l.(gopacket.NetworkLayer); ok {
			network = n
		} else if c, ok := l.(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}); ok {
			_ = c.SetNetworkLayerForChecksum(network)
		}
		stack = append(stack, l)
	}
	for i, name := range s {
		next := append(s[:len(s):len(s)], "")[i+1]
		ip4 := &layers.IPv4{Version: 4, TTL: 9, Id: uint16(0xfffe + part.index), Protocol: protocols[next], SrcIP: net.IP{250, 251, 0, byte(i)}, DstIP: net.IP{200, 0, 255, 2}}
		switch name {
		case "ether":
			add(gopacket.Payload(binary.BigEndian.AppendUint16([]byte("dstmacsrcmac"), uint16(etherTypes[next]))))
		case "vlan":
			add(&layers.Dot1Q{VLANIdentifier: 7, Type: etherTypes[next]})
		case "ip4 options":
			ip4.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
			add(ip4)
		case "ip4":
			add(ip4)
		case "ip6":
			add(&layers.IPv6{Version: 6, NextHeader: protocols[next], SrcIP: net.ParseIP("fdff:ffff::1"), DstIP: net.ParseIP("fd00::ffff:2")})
		case "options":
			add(gopacket.Payload{byte(protocols[next]), 0, 1, 4, 0, 0, 0, 0})
		case "gre":
			add(&layers.GRE{KeyPresent: true, Key: 5, Protocol: etherTypes[next]})
		case "vxlan":
			add(&layers.UDP{SrcPort: 1, DstPort: 4789})
			add(&layers.VXLAN{ValidIDFlag: true, VNI: 3})
		case "udp":
			add(&layers.UDP{SrcPort: 1, DstPort: 2})
		case "tcp":
			add(&layers.TCP{SrcPort: 1, DstPort: 2, Seq: 0xffffff00 + uint32(part.offset), ACK: true, PSH: !part.more, FIN: !part.more, CWR: part.index == 0})
		}
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(stack, gopacket.Payload(part.data))...); err != nil {
		t.Fatal(err)
	}
	finished = buffer.Bytes()

	start, field := s.transport(finished, part.data)
	pseudo := slices.Concat(network.NetworkFlow().Src().Raw(), network.NetworkFlow().Dst().Raw(), []byte{0, byte(protocols[s[len(s)-1]])})
	unfinished = slices.Clone(finished)
	binary.BigEndian.PutUint16(unfinished[field:], ^lab.Checksum(binary.BigEndian.AppendUint16(pseudo, uint16(len(finished)-start))))
	return finished, unfinished
}

// transport returns the offsets of the innermost header and of its checksum.
func (s shape) transport(frame, data []byte) (start, checksum int) {
	end := len(frame) - len(data)
	if s[len(s)-1] == "tcp" {
		return end - 20, end - 4
	}
	return end - 8, end - 2
}

func superHeader(transport, size int) offload.Header {
	return offload.Header{Flags: 1, Segmentation: 1, ChecksumStart: uint16(transport), SegmentSize: uint16(size)}
}

func randomBytes(r *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(r.Uint32())
	}
	return data
}

func newCache(t testing.TB) *packet.Cache {
	pool, err := packet.NewPool(packet.Config{Small: 256, Large: 8})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = pool.Close() })
	return pool.NewCache()
}

func finish(c *packet.Cache, frame []byte) []byte {
	p, _ := c.From(frame)
	defer c.Free(p.Frame)
	offload.FinishAll([]packet.Packet{p})
	return slices.Clone(p.Bytes())
}

func TestOnlyUnfinishedChecksumsChange(t *testing.T) {
	c, r := newCache(t), rand.New(rand.NewPCG(1, 2))
	for _, s := range shapes {
		for size := range 200 {
			data := randomBytes(r, size*size%1400)
			finished, unfinished := s.build(t, segment{data: data})
			_, field := s.transport(finished, data)
			wrong := slices.Clone(unfinished)
			wrong[field] ^= 0x10
			padding := []byte("padding")
			for name, pair := range map[string][2][]byte{
				"unfinished": {unfinished, finished},
				"padded":     {slices.Concat(unfinished, padding), slices.Concat(finished, padding)},
				"right":      {finished, finished},
				"wrong":      {wrong, wrong},
				"cut short":  {unfinished[:len(unfinished)-1], unfinished[:len(unfinished)-1]},
			} {
				if got := finish(c, pair[0]); !bytes.Equal(got, pair[1]) {
					t.Fatalf("%v, %s: got\n%x, want\n%x", s, name, got, pair[1])
				}
			}
		}
	}
}

func TestAUDPChecksumIsNeverZero(t *testing.T) {
	s := shape{"ether", "ip4", "udp"}
	probe, _ := s.build(t, segment{data: []byte{0, 0}})
	_, unfinished := s.build(t, segment{data: probe[40:42]}) // data that cancels the rest of the sum
	if got := finish(newCache(t), unfinished); got[40] != 0xff || got[41] != 0xff {
		t.Fatalf("the checksum is %x", got[40:42])
	}
}

// RFC 3720 gives the CRC32c of 32 zero bytes, in the order of the wire.
func TestSCTPGetsItsChecksumAndKeepsAWrongOne(t *testing.T) {
	c, headers := newCache(t), []byte("dstmacsrcmac\x08\x00\x45\x00\x00\x34\x00\x00\x00\x00\x40\x84sumaddresses"[:34])
	for before, after := range map[string]string{"\x00\x00\x00\x00": "\xaa\x36\x91\x8a", "bad!": "bad!"} {
		with := func(checksum string) []byte {
			return slices.Concat(headers, make([]byte, 8), []byte(checksum), make([]byte, 20))
		}
		if got := finish(c, with(before)); !bytes.Equal(got, with(after)) {
			t.Errorf("%x became %x", before, got[42:46])
		}
	}
}

func TestAnotherCutterFinishesALeftover(t *testing.T) {
	c, r := newCache(t), rand.New(rand.NewPCG(5, 6))
	for _, s := range shapes {
		data := randomBytes(r, 4500)
		_, whole := s.build(t, segment{data: data})
		transport, _ := s.transport(whole, data)
		var first, second offload.Cutter
		var want, got [5]packet.Packet
		first.Start(superHeader(transport, 1000), whole)
		c.FreeAll(want[:first.Cut(c, want[:2], nil)])
		second.Resume(first.Leftover())
		wanted, n := first.Cut(c, want[:], nil), second.Cut(c, got[:], nil)
		if wanted != 3 || !slices.EqualFunc(got[:n], want[:wanted], func(a, b packet.Packet) bool { return bytes.Equal(a.Bytes(), b.Bytes()) }) {
			t.Errorf("%v: %d segments differ from the %d that were left", s, n, wanted)
		}
	}
}

func TestSegmentsEqualPacketsBuiltOneByOne(t *testing.T) {
	c, r := newCache(t), rand.New(rand.NewPCG(3, 4))
	for _, s := range shapes {
		for _, total := range []int{1001, 3000, 64_999} {
			const size = 1000
			data := randomBytes(r, total)
			_, whole := s.build(t, segment{data: data})
			transport, _ := s.transport(whole, data)
			var cutter offload.Cutter
			started := cutter.Start(superHeader(transport, size), whole)
			if total == 3000 && s[len(s)-1] == "tcp" {
				ip := 14 + 4*(len(s)-len(slices.DeleteFunc(slices.Clone(s), func(name string) bool { return name == "vlan" })))
				started = cutter.StartAbove(whole, len(whole)-total-ip+size)
			}
			if !started {
				t.Fatalf("%v: the cutter did not start", s)
			}
			var got []packet.Packet
			for cutter.Busy() {
				var batch [7]packet.Packet
				got = append(got, batch[:cutter.Cut(c, batch[:], new(loss.Counts))]...)
			}
			if len(got) != (total+size-1)/size {
				t.Fatalf("%v: %d bytes made %d segments", s, total, len(got))
			}
			for i, p := range got {
				want, _ := s.build(t, segment{data[i*size : min(total, (i+1)*size)], i, i * size, i+1 < len(got)})
				if !bytes.Equal(p.Bytes(), want) {
					t.Fatalf("%v, segment %d: got\n%.150x, want\n%.150x", s, i, p.Bytes(), want)
				}
			}
			c.FreeAll(got)
		}
	}
}

// FuzzFrames holds the quick check against the full one, and looks for panics.
func FuzzFrames(f *testing.F) {
	for _, s := range shapes {
		_, unfinished := s.build(f, segment{data: make([]byte, 100)})
		f.Add(unfinished, uint8(len(unfinished)-120), uint8(40))
	}
	c := newCache(f)
	f.Fuzz(func(t *testing.T, frame []byte, transport, size uint8) {
		frame = frame[:min(len(frame), packet.SmallMax)]
		want := slices.Clone(frame)
		offload.Finish(want)
		if got := finish(c, frame); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
		var cutter offload.Cutter
		for _ = cutter.Start(superHeader(int(transport), int(size)), frame) || cutter.StartAbove(frame, int(size)); cutter.Busy(); {
			var batch [8]packet.Packet
			c.FreeAll(batch[:cutter.Cut(c, batch[:], new(loss.Counts))])
		}
		offload.FinishAt(want, int(transport), int(size))
	})
}

func BenchmarkCheckOfFinishedPackets(b *testing.B) {
	for _, s := range shapes[:4] {
		b.Run(s[1]+s[2], func(b *testing.B) {
			c := newCache(b)
			finished, _ := s.build(b, segment{data: make([]byte, 18)})
			batch := make([]packet.Packet, 64)
			for i := range batch {
				batch[i], _ = c.From(finished)
			}
			for i := 0; i < b.N; i += len(batch) {
				offload.FinishAll(batch)
			}
		})
	}
}
