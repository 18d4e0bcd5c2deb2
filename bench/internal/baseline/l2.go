package baseline

import (
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
)

// Station is a host behind a port.
type Station struct {
	Addr MAC
	Port uint8
}

// L2 is examples/l2. It stamps each known source for ageing, and keeps the latest unknown ones.
type L2 struct {
	sources exact[uint64, time.Duration]
	dests   exact[uint64, uint8]
	flood   []uint8
	start   time.Time
	learned [1024]uint64
	unknown uint
}

// NewL2 returns a switch that knows the stations and floods to those ports.
func NewL2(stations []Station, flood []uint8) *L2 {
	s := &L2{
		sources: newExact[uint64, time.Duration](len(stations)),
		dests:   newExact[uint64, uint8](len(stations)),
		flood:   flood, start: time.Now(),
	}
	for _, station := range stations {
		key := station.Addr.word() | inUse
		s.sources.find(s.sources.home(key), key).key = key
		*s.dests.find(s.dests.home(key), key) = slot[uint64, uint8]{key, station.Port}
	}
	return s
}

// Forward implements Program.
func (s *L2) Forward(in uint8, pkts []packet.Packet, out *Loop) {
	var sourceHomes, destHomes lane.Column
	for i := range pkts {
		h := head(pkts[i])
		destHomes[i&lane.Last] = s.dests.home(le.Uint64(h[:])&macMask | inUse)
		sourceHomes[i&lane.Last] = s.sources.home(le.Uint64(h[6:])&macMask | inUse)
	}
	s.sources.fetch(sourceHomes[:len(pkts)])
	s.dests.fetch(destHomes[:len(pkts)])
	now := time.Since(s.start)
	for i, p := range pkts {
		if p.Len < ethernetEnd {
			out.send(dropPort, p)
			continue
		}
		h := head(p)
		source := le.Uint64(h[6:]) & macMask
		if known := s.sources.find(sourceHomes[i&lane.Last], source|inUse); known.key != 0 {
			known.value = now
		} else {
			s.learned[s.unknown%uint(len(s.learned))] = source | uint64(in)<<48
			s.unknown++
		}
		switch dest := s.dests.find(destHomes[i&lane.Last], le.Uint64(h[:])&macMask|inUse); {
		case dest.key == 0:
			s.floodFrom(in, p, out)
		case dest.value == in:
			out.send(dropPort, p)
		default:
			out.send(dest.value, p)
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
