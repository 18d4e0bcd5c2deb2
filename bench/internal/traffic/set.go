// Package traffic holds the packets that a benchmark offers, and reads and writes them as files.
package traffic

import (
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
)

// Slack lets packets be copied in whole blocks.
const Slack = 64

// Set is the packets for each ingress port.
type Set map[uint32]*List

// List is packets in the order that they arrive. They lie end to end, so reading them costs a
// benchmark no more than a stream of memory.
type List struct {
	Data    []byte // has Slack bytes of capacity past its end
	Lengths []uint32
	Longest int // no packet is longer
}

// Add appends a copy of a packet to those of a port.
func (s Set) Add(port uint32, data []byte) {
	l := s[port]
	if l == nil {
		l = &List{}
		s[port] = l
	}
	l.Data = append(slices.Grow(l.Data, len(data)+Slack), data...)
	l.Longest = max(l.Longest, len(data))
	l.Lengths = append(l.Lengths, uint32(len(data)))
}

// Ports returns the ingress ports in rising order.
func (s Set) Ports() []uint32 { return slices.Sorted(maps.Keys(s)) }

// Len returns the number of packets.
func (s Set) Len() (n int) {
	for _, l := range s {
		n += len(l.Lengths)
	}
	return n
}

// MeanLength returns the mean length of a packet in bytes.
func (s Set) MeanLength() float64 {
	bytes := 0
	for _, l := range s {
		bytes += len(l.Data)
	}
	return float64(bytes) / float64(max(1, s.Len()))
}

// All yields every packet with its port, one port after another.
func (s Set) All() iter.Seq2[uint32, []byte] {
	return func(yield func(uint32, []byte) bool) {
		for _, port := range s.Ports() {
			data := s[port].Data
			for _, n := range s[port].Lengths {
				if !yield(port, data[:n:n]) {
					return
				}
				data = data[n:]
			}
		}
	}
}

// Shuffled returns the packets in random order, each repeated equally often until there are at
// least n. A short loop would let the processor learn every branch by heart.
func (s Set) Shuffled(n int, rng *rand.Rand) Set {
	type arrival struct {
		port uint32
		data []byte
	}
	var once []arrival
	for port, data := range s.All() {
		once = append(once, arrival{port, data})
	}
	all := slices.Repeat(once, max(1, (n+len(once)-1)/max(1, len(once))))
	rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	shuffled := Set{}
	for _, a := range all {
		shuffled.Add(a.port, a.data)
	}
	return shuffled
}

// First returns about n packets: the first of each port, in the ports' proportions. The result
// shares their memory, so nothing may be added to it.
func (s Set) First(n int) Set {
	first, total := Set{}, s.Len()
	for port, l := range s {
		lengths, bytes := l.Lengths[:min(len(l.Lengths), (n*len(l.Lengths)+total-1)/total)], 0
		for _, length := range lengths {
			bytes += int(length)
		}
		first[port] = &List{l.Data[:bytes], lengths, l.Longest}
	}
	return first
}
