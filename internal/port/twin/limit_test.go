package twin

import (
	"encoding/binary"
	"testing"
	"time"
)

func tcp(src, dst uint32, srcPort, dstPort uint16, flags byte) []byte {
	frame := make([]byte, 54)
	frame[12], frame[14], frame[23], frame[47] = 0x08, 0x45, 6, flags
	binary.BigEndian.PutUint32(frame[26:], src)
	binary.BigEndian.PutUint32(frame[30:], dst)
	binary.BigEndian.PutUint16(frame[34:], srcPort)
	binary.BigEndian.PutUint16(frame[36:], dstPort)
	return frame
}

func arp(station, operation byte) []byte {
	frame := make([]byte, 42)
	frame[11], frame[12], frame[13], frame[21] = station, 0x08, 0x06, operation
	return frame
}

func TestAFloodIsLimitedAndStarvesNeitherARPNorBGP(t *testing.T) {
	const host, peer, ack, rate = 1, 2, 0x10, 1000
	for name, flood := range map[string]func(i uint32) []byte{
		"web, from everywhere":         func(i uint32) []byte { return tcp(i, host, 9, 80, ack) },
		"BGP, from everywhere":         func(i uint32) []byte { return tcp(i, host, 9, bgpPort, ack) },
		"BGP, in the peer's name":      func(uint32) []byte { return tcp(peer, host, 9, bgpPort, tcpSYN) },
		"ARP, from one station":        func(uint32) []byte { return arp(9, 1) },
		"frames cut at every position": func(i uint32) []byte { return tcp(i, host, 9, bgpPort, ack)[:i%54] },
	} {
		l, admitted := newLimiter(rate), 0
		l.learn(tcp(host, peer, bgpPort, 40000, ack))
		asked := 0
		for i := range uint32(100_000) {
			now := int64(i) * int64(10*time.Microsecond)
			if l.admit(flood(i), now) {
				admitted++
			}
			if i%1000 != 999 {
				continue
			}
			if !l.admit(tcp(peer, host, 40000, bgpPort, ack), now) || !l.admit(arp(2, 2), now) {
				t.Fatalf("%s: the session or an ARP reply was starved", name)
			}
			if l.admit(arp(byte(10+i/1000), 1), now) {
				asked++
			}
		}
		// A station whose address hashes as the flooder's does shares its lot.
		if admitted < rate/2 || admitted > rate+burst || asked < 90 {
			t.Errorf("%s: %d of the flood and %d of 100 ARP requests were admitted", name, admitted, asked)
		}
	}
}

func BenchmarkRefusingAFlood(b *testing.B) {
	l, frame := newLimiter(DefaultRate), tcp(2, 1, 9, 80, 0)
	b.ReportAllocs()
	for b.Loop() {
		l.admit(frame, 0)
	}
}
