package workload

import (
	"encoding/binary"
	"net"
	"net/netip"

	"github.com/bmx-switch/bmx/bench/internal/baseline"
	"github.com/bmx-switch/bmx/internal/hash"
)

const (
	protoTCP = 6
	protoUDP = 17
)

var (
	be        = binary.BigEndian
	switchMAC = baseline.MAC{2, 0, 0, 0, 1, 0xfe}
	hostMAC   = baseline.MAC{2, 0, 0, 0, 0, 1}

	protocols = []share{{protoTCP, 80}, {protoUDP, 20}}
	services  = []share{{443, 60}, {80, 15}, {53, 10}, {22, 3}, {25, 3}, {123, 3}, {993, 3}, {8080, 3}}
)

func mac(m baseline.MAC) string { return net.HardwareAddr(m[:]).String() }

func ip(addr uint32) netip.Addr {
	var b [4]byte
	be.PutUint32(b[:], addr)
	return netip.AddrFrom4(b)
}

// station returns an address with one of a few vendors' prefixes.
func (w *Workload) station() baseline.MAC {
	vendor, serial := w.rng.Uint32N(32)*0x9e3779b1, w.rng.Uint32()
	return baseline.MAC{2, byte(vendor >> 24), byte(vendor >> 16), byte(serial), byte(serial >> 8), byte(serial >> 16)}
}

// unicast returns an address from 1.0.0.0 to 223.255.255.255.
func (w *Workload) unicast() uint32 { return 1<<24 + w.rng.Uint32N(223<<24) }

func (w *Workload) ephemeralPort() uint16 { return uint16(1024 + w.rng.IntN(1<<16-1024)) }

func (w *Workload) flow() baseline.Flow {
	return baseline.Flow{
		Source: w.unicast(), Dest: w.unicast(), Protocol: uint8(w.draw(protocols)),
		SourcePort: w.ephemeralPort(), DestPort: uint16(w.draw(services)),
	}
}

// frame returns an Ethernet frame with a payload of noise. It is good until the next one is made.
func (w *Workload) frame(dest, source baseline.MAC, etherType uint16, size int) []byte {
	p := be.AppendUint16(append(append(w.scratch[:0], dest[:]...), source[:]...), etherType)
	for len(p) < size {
		p = be.AppendUint64(p, w.rng.Uint64())
	}
	w.scratch = p
	return p[:size]
}

// ipv4 returns a packet of a flow. Its transport checksum is noise, which no workload verifies.
func (w *Workload) ipv4(dest, source baseline.MAC, f baseline.Flow, size int) []byte {
	p := w.frame(dest, source, 0x0800, size)
	header, transport := p[14:34], p[34:]
	be.PutUint32(header, 0x4500<<16|uint32(size-14))
	copy(header[6:], []byte{0x40, 0, 64, f.Protocol, 0, 0})
	be.PutUint32(header[12:], f.Source)
	be.PutUint32(header[16:], f.Dest)
	be.PutUint16(header[10:], ^hash.OnesSum(header))
	be.PutUint16(transport, f.SourcePort)
	be.PutUint16(transport[2:], f.DestPort)
	if f.Protocol == protoTCP {
		be.PutUint16(transport[12:], 0x5010)
	} else {
		be.PutUint16(transport[4:], uint16(len(transport)))
	}
	return p
}
