package linktest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/offload"
	"github.com/bmx-switch/bmx/internal/port/tap"
	"github.com/bmx-switch/bmx/xdp"
)

var be = binary.BigEndian

// endMark follows each super-packet. No program touches it.
var endMark = append([]byte("\x02\x00\x00\x00\x00\x0a\x02\x00\x00\x00\x00\x0b\x88\xb5"), make([]byte, 46)...)

func randomBytes(r *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(r.Uint32())
	}
	return data
}

// randomSuperPacket returns one as Linux leaves it for the hardware, behind its offload.Header.
func randomSuperPacket(r *rand.Rand) []byte {
	size := []int{8 + r.IntN(100), 536, 1200 + r.IntN(150)}[r.IntN(3)]
	h := offload.Header{Flags: unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, SegmentSize: uint16(size)}
	protocol, ipv6 := []byte{unix.IPPROTO_TCP, unix.IPPROTO_TCP, unix.IPPROTO_UDP}[r.IntN(3)], r.IntN(2) == 0
	var transport []byte
	if protocol == unix.IPPROTO_UDP {
		transport = randomBytes(r, 8+size+1+r.IntN(min(63*size, 60_000)))
		be.PutUint32(transport[2:], 9<<16|uint32(len(transport)))
		h.Segmentation, h.ChecksumOffset = unix.VIRTIO_NET_HDR_GSO_UDP_L4, 6
	} else {
		words := 5 + r.IntN(3)*3
		transport = randomBytes(r, 4*words+size+1+r.IntN(min(150*size, 63_000)))
		const ack, cwr, optional = 0x10, 0x80, 0xc9 // and ECE, PSH and FIN
		transport[12], transport[13] = byte(words<<4), ack|transport[13]&optional
		h.Segmentation, h.ChecksumOffset = map[bool]uint8{false: unix.VIRTIO_NET_HDR_GSO_TCPV4, true: unix.VIRTIO_NET_HDR_GSO_TCPV6}[ipv6], 16
		if transport[13]&cwr != 0 {
			h.Segmentation |= unix.VIRTIO_NET_HDR_GSO_ECN
		}
	}
	var ip, addresses []byte // with the EtherType
	if ipv6 {
		addresses = randomBytes(r, 32)
		ip = slices.Concat(be.AppendUint16([]byte{0x86, 0xdd, 0x60, 0, 0, 0}, uint16(len(transport))), []byte{protocol, 64}, addresses)
	} else {
		addresses = randomBytes(r, 8)
		ip = slices.Concat(be.AppendUint16([]byte{8, 0, 0x45, 0}, uint16(20+len(transport))), randomBytes(r, 2), []byte{byte(r.IntN(2) << 6), 0, 64, protocol, 0, 0}, addresses)
		be.PutUint16(ip[2+10:], lab.Checksum(ip[2:]))
	}
	be.PutUint16(transport[h.ChecksumOffset:], ^lab.Checksum(be.AppendUint16(append(addresses, 0, protocol), uint16(len(transport)))))
	headers := slices.Concat(make([]byte, offload.HeaderSize), endMark[:12], []byte{0x81, 0, 0, 7}[:4*(r.IntN(4)/3)], ip)
	h.ChecksumStart = uint16(len(headers) - offload.HeaderSize)
	h.Put(headers)
	return append(headers, transport...)
}

// randomEntries makes a program of mangle.p4.
func randomEntries(r *rand.Rand) string {
	actions := strings.Fields(`drop mac mark ttl id shift_id fragment address port sequence flag data
		no_repair bad_checksum no_checksum bad_ip_checksum tag shim shorten`)
	var commands strings.Builder
	for _, stage := range []string{"first", "second", "third"} {
		fmt.Fprintf(&commands, "table_clear In.%s.changes\n", stage)
		for priority := range r.IntN(3) {
			mask := []int{0, 0, 1, 0x0f, 0x18, 0x1f, 0x7f}[r.IntN(7)]
			fmt.Fprintf(&commands, "table_add In.%s.changes In.%[1]s.%s %d&&&%d => %d %d\n",
				stage, actions[r.IntN(len(actions))], r.IntN(256)&mask, mask, r.IntN(1<<16), priority+1)
		}
	}
	return commands.String()
}

// linuxCutter has the kernel cut a super-packet, by sending it on a link without offloads.
type linuxCutter struct{ in, out *lab.Raw }

func newLinuxCutter(t *testing.T, l *lab.Lab) linuxCutter {
	n := must(l.NewNamespace())
	check(t, lab.Connect(lab.End{Namespace: n, Name: "in"}, lab.End{Namespace: n, Name: "out"}, lab.Wire{}))
	check(t, n.TurnOffloadsOff("in"))
	return linuxCutter{openRaw(t, n.RawWithOffloads, "in"), openRaw(t, n.Raw, "out")}
}

func (c linuxCutter) cut(t *testing.T, message []byte) [][]byte {
	if offload.ReadHeader(message).Flags&unix.VIRTIO_NET_HDR_F_NEEDS_CSUM == 0 {
		return [][]byte{message[offload.HeaderSize:]}
	}
	check(t, c.in.Send(message))
	check(t, c.in.Send(append(make([]byte, offload.HeaderSize), endMark...)))
	return untilEndMark(func() []byte { return must(c.out.Receive(patience(t))) })
}

func untilEndMark(next func() []byte) (frames [][]byte) {
	for frame := next(); !bytes.HasSuffix(frame, endMark); frame = next() {
		frames = append(frames, frame)
	}
	return frames
}

// Two switches run the same program. One has links with offloads. The other has ports in memory, which
// neither cut nor join, and Linux does both for it.
func TestCuttingWhatWasJoinedGivesWhatIsSentWithoutJoining(t *testing.T) {
	for kind, addPort := range map[string]func(*testing.T, *lab.Lab, string) (engine.Port, *lab.Host){
		"veth": func(t *testing.T, l *lab.Lab, name string) (engine.Port, *lab.Host) {
			host := must(l.AddHost(lab.HostConfig{Port: name}))
			return openInterface(t, l, name, xdp.Options{}), host
		},
		"tap": func(t *testing.T, l *lab.Lab, name string) (p engine.Port, _ *lab.Host) {
			check(t, l.Switch.Do(func() (err error) { p, err = tap.Open(name, tap.Options{}); return err }))
			return p, must(l.AddHostOnTap(lab.HostConfig{Port: name}))
		},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			l := lab.ForTest(t)
			p1, h1 := addPort(t, l, "p1")
			p2, h2 := addPort(t, l, "p2")
			source, sink, linux := openRaw(t, h1.RawWithOffloads, lab.HostInterface), openRaw(t, h2.RawWithOffloads, lab.HostInterface), newLinuxCutter(t, l)
			program, plainIn, plainOut := unzip("testdata/mangle.json.gz"), engine.NewMemoryPort("in"), engine.NewMemoryPort("out")
			_, runJoining := start(t, program, "", p1, p2)
			_, runPlain := start(t, program, "set_queue_depth 1000", plainIn, plainOut)

			var segments, messages int
			for seed := range uint64(100) {
				r := rand.New(rand.NewPCG(seed, 17))
				entries := randomEntries(r)
				runJoining(entries)
				runPlain(entries)
				for range 3 {
					super := randomSuperPacket(r)
					for _, frame := range append(linux.cut(t, super), endMark) {
						check(t, plainIn.Send(patience(t), frame))
					}
					want := untilEndMark(func() []byte { return must(plainOut.Receive(patience(t))) })

					check(t, source.Send(super))
					check(t, source.Send(append(make([]byte, offload.HeaderSize), endMark...)))
					var got [][]byte
					for _, message := range untilEndMark(func() []byte { return must(sink.Receive(patience(t))) }) {
						got, messages = append(got, linux.cut(t, message)...), messages+1
					}
					segments += len(want)
					for i := range max(len(got), len(want)) {
						if i >= min(len(got), len(want)) || !bytes.Equal(got[i], want[i]) {
							t.Fatalf("seed %d: %d segments, want %d; segment %d is\n%.100x, want\n%.100x\nwith the entries\n%s",
								seed, len(got), len(want), i, got[i:min(i+1, len(got))], want[i:min(i+1, len(want))], entries)
						}
					}
				}
			}
			t.Logf("%d segments left in %d messages", segments, messages)
			if messages > segments*2/3 || messages < segments/10 {
				t.Error("want many segments joined, and many that could not be")
			}
		})
	}
}

func TestPacketsThatCameApartLeaveApart(t *testing.T) {
	t.Parallel()
	l := lab.ForTest(t)
	h1, h2 := must(l.AddHost(lab.HostConfig{Port: "p1"})), must(l.AddHost(lab.HostConfig{Port: "p2"}))
	source, sink := openRaw(t, h1.Raw, lab.HostInterface), openRaw(t, h2.Raw, lab.HostInterface)
	frames := newLinuxCutter(t, l).cut(t, randomSuperPacket(rand.New(rand.NewPCG(1, 1))))
	start(t, example("wire/wire.json"), "", openInterface(t, l, "p1", xdp.Options{}), openInterface(t, l, "p2", xdp.Options{}))
	for _, frame := range append(frames, endMark) {
		check(t, source.Send(frame))
	}
	if got := untilEndMark(func() []byte { return must(sink.Receive(patience(t))) }); len(frames) < 2 || !slices.EqualFunc(got, frames, bytes.Equal) {
		t.Errorf("%d packets came in, and %d left", len(frames), len(got))
	}
}

func TestTheSwitchsOwnHostDoesNotHearAVethPort(t *testing.T) {
	t.Parallel()
	for io, hears := range map[xdp.IO]bool{xdp.Auto: false, xdp.AFPacket: true} {
		l := lab.ForTest(t)
		h1, _, err := l.RouterHosts(lab.Wire{})
		check(t, err)
		listener := must(l.Switch.ListenUDP(netip.MustParseAddrPort("0.0.0.0:9")))
		defer listener.Close()
		sw := startRouter(t, openInterface(t, l, "p1", xdp.Options{IO: io}))
		broadcast := h1.UDPFrame(netip.MustParseAddr("255.255.255.255"))
		copy(broadcast, "\xff\xff\xff\xff\xff\xff")
		check(t, openRaw(t, h1.Raw, lab.HostInterface).Send(broadcast))
		eventually(t, "the switch has it", func() bool { return sw.Totals().Received == 1 })
		check(t, listener.SetReadDeadline(time.Now().Add(map[bool]time.Duration{true: time.Minute, false: 50 * time.Millisecond}[hears])))
		if _, err := listener.Read(make([]byte, 100)); (err == nil) != hears {
			t.Errorf("with %v, reading gives %v", io, err)
		}
	}
}
