package table_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// workload makes an entry's key, and a packet's fields that match it.
type workload struct {
	name, keys string
	entries    []int
	draw       func(r *rand.Rand) (key []program.Match, fields [][]byte)
}

func random(r *rand.Rand, size int) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, r.Uint64()), r.Uint64())[:size]
}

func oneOf(r *rand.Rand, choices ...int) int { return choices[r.IntN(len(choices))] }

func drawExact(sizes ...int) func(*rand.Rand) ([]program.Match, [][]byte) {
	return func(r *rand.Rand) (key []program.Match, fields [][]byte) {
		for i, size := range sizes {
			fields = append(fields, random(r, size))
			key = append(key, program.Match{Value: fields[i]})
		}
		return key, fields
	}
}

func drawRoute(lengths ...int) func(*rand.Rand) ([]program.Match, [][]byte) {
	return func(r *rand.Rand) ([]program.Match, [][]byte) {
		address := random(r, 4)
		return []program.Match{{Value: address, PrefixLen: oneOf(r, lengths...)}}, [][]byte{address}
	}
}

// drawRoute6 gathers routes in 30,000 allocations of 32 bits.
func drawRoute6(r *rand.Rand) ([]program.Match, [][]byte) {
	address := random(r, 16)
	allocation := r.Uint32N(1+r.Uint32N(30_000)) * 0x9e3779b1
	binary.BigEndian.PutUint32(address, 0x20000000|allocation&0x0c0fffff)
	address[4] >>= 4 * r.IntN(3)
	return []program.Match{{Value: address, PrefixLen: oneOf(r, 32, 36, 40, 44, 46, 48, 48, 48, 48, 48)}}, [][]byte{address}
}

var internet = drawRoute(16, 19, 20, 21, 22, 22, 23, 23, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24, 24)

func drawVRFRoute(r *rand.Rand) ([]program.Match, [][]byte) {
	key, fields := internet(r)
	vrf := bytesOf(r.Uint64N(16), 2)
	return []program.Match{{Value: vrf}, key[0]}, [][]byte{vrf, fields[0]}
}

// drawRule makes firewall rules whose addresses come from that many 16-bit sites.
func drawRule(sites uint32, lengths ...int) func(*rand.Rand) ([]program.Match, [][]byte) {
	return func(r *rand.Rand) (key []program.Match, fields [][]byte) {
		source, dest := oneOf(r, lengths...), oneOf(r, lengths...)
		for _, length := range []int{source, dest} {
			address := bytesOf(uint64(r.Uint32N(sites)*0x9e37<<16|r.Uint32N(1<<16)), 4)
			key, fields = append(key, program.Match{Value: address, Mask: bytesOf(uint64(^(^uint32(0) >> length)), 4)}), append(fields, address)
		}
		protocol := []byte{byte(oneOf(r, 6, 17))}
		key, fields = append(key, program.Match{Value: protocol, Mask: []byte{byte(oneOf(r, 0, 255, 255))}}), append(fields, protocol)
		for i := range 2 {
			low := r.IntN(60_000)
			ports := [][2]int{{0, 65535}, {1024, 65535}, {low, low}, {low, low + r.IntN(1000)}}[max(r.IntN(4), 2*i*oneOf(r, 1, 1, min(1, 32-max(source, dest))))]
			key = append(key, program.Match{Value: bytesOf(uint64(ports[0]), 2), End: bytesOf(uint64(ports[1]), 2)})
			fields = append(fields, bytesOf(uint64(ports[0]+r.IntN(ports[1]-ports[0]+1)), 2))
		}
		return key, fields
	}
}

// drawWideRule has random port ranges, which overlap a great deal and share few leading bits.
func drawWideRule(r *rand.Rand) ([]program.Match, [][]byte) {
	key, fields := drawRule(1<<16, 0, 8, 16, 24, 32)(r)
	for i := 3; i < 5; i++ {
		low := r.Uint64N(1 << 16)
		high := low + r.Uint64N(1<<16-low)
		key[i], fields[i] = program.Match{Value: bytesOf(low, 2), End: bytesOf(high, 2)}, bytesOf(low+r.Uint64N(high-low+1), 2)
	}
	return key, fields
}

func drawTernary(r *rand.Rand) ([]program.Match, [][]byte) {
	key, fields := drawExact(1, 6, 2)(r)
	key[1].Mask, key[2].Mask = bytesOf(uint64(oneOf(r, 0, 1<<48-1)), 6), bytesOf(uint64(oneOf(r, 0, 0xffff)), 2)
	return key, fields
}

const firewall = "ternary:32 ternary:32 ternary:8 range:16 range:16"

var workloads = []workload{
	{"array", "exact:16", []int{256}, drawExact(2)},
	{"stations", "exact:48", []int{100, 100_000}, drawExact(6)},
	{"flows", "exact:32 exact:32 exact:8 exact:16 exact:16", []int{1_000_000}, drawExact(4, 4, 1, 2, 2)},
	{"routes", "lpm:32", []int{1000, 1_000_000}, internet},
	{"longRoutes", "lpm:32", []int{1_000_000}, drawRoute(16, 20, 24, 25, 26, 27, 28, 29, 30, 31, 32)},
	{"vrfRoutes", "exact:12 lpm:32", []int{1000, 100_000}, drawVRFRoute},
	{"routes6", "lpm:128", []int{200_000}, drawRoute6},
	{"ternary", "exact:8 ternary:48 ternary:16", []int{1, 4, 32}, drawTernary},
	{"sites", firewall, []int{100, 10_000}, drawRule(64, 0, 8, 16, 20, 22, 24, 24, 24, 28, 32, 32, 32)},
	{"rules", firewall, []int{100, 10_000, 100_000}, drawRule(1<<16, 0, 8, 16, 24, 32)},
	{"wideRules", firewall, []int{100, 10_000}, drawWideRule},
}

// generate returns entries with distinct keys, and each one's packet.
func (w workload) generate(tb testing.TB, n int) (r *rig, entries []table.Entry, packets [][][]byte) {
	r = newRig(tb, specOf(w.keys))
	for source := rand.New(rand.NewPCG(5, 6)); len(entries) < n; {
		key, fields := w.draw(source)
		e := table.Entry{Key: key, Priority: source.IntN(1 << 20), Target: marked(source.IntN(256))}
		if _, err := r.Add(e); err == nil {
			entries, packets = append(entries, e), append(packets, fields)
		}
	}
	return r, entries, packets
}

// batches returns the key words of packets in random order.
func (r *rig) batches(packets [][][]byte, n int) (batches [][]*lane.Column) {
	source, room := rand.New(rand.NewPCG(7, 8)), make([]lane.Column, n*r.KeyWords())
	for range n {
		var keys []*lane.Column
		for range r.KeyWords() {
			keys, room = append(keys, &room[0]), room[1:]
		}
		for i := range lane.Width {
			fields := packets[source.IntN(len(packets))]
			for _, p := range r.Pieces() {
				var limb [8]byte
				field := fields[p.Key][:len(fields[p.Key])-p.Low/64*8]
				copy(limb[max(0, 8-len(field)):], field[max(0, len(field)-8):])
				keys[p.Word][i] |= binary.BigEndian.Uint64(limb[:]) >> (p.Low % 64) << (64 - p.Width) >> (64 - p.Width) << p.Shift
			}
		}
		batches = append(batches, keys)
	}
	return batches
}

// BenchmarkLookup gives the time for one key, in batches of 64 that all hit.
func BenchmarkLookup(b *testing.B) {
	for _, w := range workloads {
		for _, n := range w.entries {
			b.Run(fmt.Sprint(w.name, "/", n), func(b *testing.B) {
				r, _, packets := w.generate(b, n)
				batches := r.batches(packets, 8192)
				for i := 0; b.Loop(); i++ {
					if _, and := r.reader.Lookup(batches[i&8191], allLanes, &r.records); and&table.Hit == 0 {
						b.Fatal("a packet missed")
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N)/lane.Width, "ns/key")
			})
		}
	}
}

// BenchmarkLoad fills an empty table.
func BenchmarkLoad(b *testing.B) {
	for _, w := range workloads {
		if n := w.entries[len(w.entries)-1]; n >= 10_000 {
			b.Run(fmt.Sprint(w.name, "/", n), func(b *testing.B) {
				r, entries, _ := w.generate(b, n)
				for b.Loop() {
					check(b, r.Clear())
					for _, e := range entries {
						must(r.Add(e))
					}
				}
				b.ReportMetric(float64(b.N*n)/b.Elapsed().Seconds(), "entries/s")
				b.ReportMetric(float64(r.Bytes())/float64(n), "bytes/entry")
			})
		}
	}
}
