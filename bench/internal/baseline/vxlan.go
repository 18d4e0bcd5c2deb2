package baseline

import (
	"math/bits"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// UnderlayPort is where examples/vxlan sends and receives wrapped frames.
const UnderlayPort = 2

const (
	vxlanPort = 4789
	vxlanVNI  = 46
	vxlanEnd  = 50
)

// Tunneled is a station in a virtual network, behind a local Port or a remote endpoint.
type Tunneled struct {
	Station
	VNI                uint32
	SourceMAC, DestMAC MAC
	Source, Dest       uint32
}

// VXLAN is examples/vxlan. A remote station's slot is one cache line, and holds its outer headers.
type VXLAN struct {
	remote exact[uint64, outer]
	local  exact[wideKey, uint8]
	crc    [12][256]uint16
}

type outer struct {
	headers [vxlanEnd]byte
	sum     uint16 // of the IPv4 header without its length
	port    uint8
}

// NewVXLAN returns a tunnel endpoint.
func NewVXLAN(remote, local []Tunneled) *VXLAN {
	v := &VXLAN{remote: newExact[uint64, outer](len(remote)), local: newExact[wideKey, uint8](len(local))}
	for _, t := range remote {
		var h [128]byte
		copy(h[:], t.DestMAC[:])
		copy(h[6:], t.SourceMAC[:])
		copy(h[etherType:], []byte{8, 0, 0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, protoUDP})
		be.PutUint32(h[ipSource:], t.Source)
		be.PutUint32(h[ipDest:], t.Dest)
		be.PutUint16(h[ipEnd+2:], vxlanPort)
		h[udpEnd] = 8
		be.PutUint32(h[vxlanVNI:], t.VNI<<8)
		key := t.Addr.word() | inUse
		*v.remote.find(v.remote.home(key), key) = slot[uint64, outer]{key, outer{[vxlanEnd]byte(h[:]), fold(sumIPv4(&h)), UnderlayPort}}
	}
	for _, t := range local {
		key := wideKey{t.Addr.word() | inUse, uint64(bits.ReverseBytes32(t.VNI << 8))}
		*v.local.find(v.local.home(key.mix()), key) = slot[wideKey, uint8]{key, t.Port}
	}
	byPosition(v.crc[:], crc16)
	return v
}

// Forward implements Forwarder.
func (v *VXLAN) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	if in == UnderlayPort {
		v.unwrap(pkts, out)
	} else {
		v.wrap(pkts, out)
	}
}

func (v *VXLAN) wrap(pkts []packet.Packet, out *Loop) {
	var homes lane.Column
	for i := range pkts {
		homes[i&lane.Last] = v.remote.home(le.Uint64(head(pkts[i])[:])&macMask | inUse)
	}
	v.remote.fetch(homes[:len(pkts)])
	t := &v.crc
	for i, p := range pkts {
		if p.Len < ethernetEnd {
			out.send(dropPort, p)
			continue
		}
		h := head(p)
		to := &v.remote.find(homes[i&lane.Last], le.Uint64(h[:])&macMask|inUse).value
		entropy := t[0][h[0]] ^ t[1][h[1]] ^ t[2][h[2]] ^ t[3][h[3]] ^ t[4][h[4]] ^ t[5][h[5]] ^
			t[6][h[6]] ^ t[7][h[7]] ^ t[8][h[8]] ^ t[9][h[9]] ^ t[10][h[10]] ^ t[11][h[11]]
		p.Addr -= vxlanEnd
		p.Len += vxlanEnd
		h = head(p)
		*(*[vxlanEnd]byte)(h[:]) = to.headers
		length := bits.ReverseBytes16(uint16(p.Len - ethernetEnd))
		le.PutUint16(h[16:], length)
		le.PutUint16(h[ipChecksum:], ^fold(uint64(to.sum)+uint64(length)))
		be.PutUint16(h[ipEnd:], 0xc000|entropy)
		be.PutUint16(h[ipEnd+4:], uint16(p.Len-ipEnd))
		out.send(to.port, p)
	}
}

func localKey(h *[128]byte) wideKey {
	return wideKey{le.Uint64(h[vxlanEnd:])&macMask | inUse, uint64(le.Uint32(h[vxlanVNI:]) & (1<<24 - 1))}
}

func (v *VXLAN) unwrap(pkts []packet.Packet, out *Loop) {
	var homes lane.Column
	for i := range pkts {
		homes[i&lane.Last] = v.local.home(localKey(head(pkts[i])).mix())
	}
	v.local.fetch(homes[:len(pkts)])
	for i, p := range pkts {
		h := head(p)
		if p.Len < vxlanEnd+ethernetEnd || le.Uint16(h[etherType:]) != typeIPv4 ||
			h[ipProtocol] != protoUDP || be.Uint16(h[ipEnd+2:]) != vxlanPort {
			out.send(dropPort, p)
			continue
		}
		p.Addr += vxlanEnd
		p.Len -= vxlanEnd
		out.send(v.local.find(homes[i&lane.Last], localKey(h)).value, p)
	}
}
