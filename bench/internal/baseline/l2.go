package baseline

import (
	"math/bits"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Station is a host behind a port.
type Station struct {
	Addr MAC
	Port uint8
}

// macTable is an open-addressed table with an address in the low 48 bits of a word, and above it a
// value that is never 0.
type macTable struct {
	words []uint64
	shift uint
}

func newMACTable(entries int) macTable {
	width := bits.Len(uint(2 * entries))
	return macTable{onHugePages[uint64](1<<width + entries + 1), uint(64 - width)}
}

func (t macTable) home(mac uint64) uint64 { return mac * golden >> (t.shift & 63) }

// find returns the address's word, or the free one where it would go. It steps over a first
// collision with no branch, since one in five keys has one.
func (t macTable) find(at, mac uint64) *uint64 {
	first := t.words[at]
	at += (-((first ^ mac) & macMask) & -(first >> 48)) >> 63
	for t.words[at]&macMask != mac && t.words[at] != 0 {
		at++
	}
	return &t.words[at]
}

// L2 is examples/l2. It stamps each known source with the second, for ageing, and keeps the latest
// unknown ones.
type L2 struct {
	sources, dests macTable
	flood          []uint8
	start          time.Time
	learned        [1024]uint64
	unknown        uint
	warm           uint64
}

// NewL2 returns a switch that knows the stations and floods to those ports.
func NewL2(stations []Station, flood []uint8) *L2 {
	s := &L2{sources: newMACTable(len(stations)), dests: newMACTable(len(stations)), flood: flood, start: time.Now()}
	for _, station := range stations {
		mac := station.Addr.word()
		*s.sources.find(s.sources.home(mac), mac) = mac | inUse
		*s.dests.find(s.dests.home(mac), mac) = mac | uint64(station.Port)<<48
	}
	return s
}

// Forward implements Forwarder.
func (s *L2) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	var sourceHomes, destHomes lane.Column
	sources, dests, warm := s.sources, s.dests, s.warm
	for i := range pkts {
		h := head(pkts[i])
		destHomes[i&lane.Last] = dests.home(le.Uint64(h[:]) & macMask)
		sourceHomes[i&lane.Last] = sources.home(le.Uint64(h[6:]) & macMask)
	}
	for i := range pkts {
		warm += sources.words[sourceHomes[i&lane.Last]] + dests.words[destHomes[i&lane.Last]]
	}
	s.warm = warm
	stamp := uint64(time.Since(s.start)/time.Second)<<48 | inUse
	for i, p := range pkts {
		if p.Len < ethernetEnd {
			out.send(dropPort, p)
			continue
		}
		h := head(p)
		source := le.Uint64(h[6:]) & macMask
		if known := sources.find(sourceHomes[i&lane.Last], source); *known != 0 {
			*known = source | stamp
		} else {
			s.learned[s.unknown%uint(len(s.learned))] = source | uint64(in)<<48
			s.unknown++
		}
		switch port := uint8(*dests.find(destHomes[i&lane.Last], le.Uint64(h[:])&macMask) >> 48); port {
		case 0:
			s.floodFrom(in, p, out)
		case in:
			out.send(dropPort, p)
		default:
			out.send(port, p)
		}
	}
}

func (s *L2) floodFrom(in uint8, p packet.Packet, out *Loop) {
	last := uint8(dropPort) // the last port gets the packet itself
	for _, port := range s.flood {
		if port == in {
			continue
		}
		if last != dropPort {
			if replica, ok := out.cache.From(p.Bytes()); ok {
				out.send(last, replica)
			}
		}
		last = port
	}
	out.send(last, p)
}
