package hash_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/internal/lane"
)

func mustNew(t testing.TB, algorithm string) hash.Func {
	t.Helper()
	f, err := hash.New(algorithm)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func randomBytes(r *rand.Rand, n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(r.Uint32())
	}
	return data
}

// columns lays each lane's message out as SumWords takes it.
func columns(messages *[lane.Width][]byte) []*lane.Column {
	words := make([]*lane.Column, (len(messages[0])+7)/8)
	for k := range words {
		words[k] = new(lane.Column)
		for i, m := range messages {
			for _, b := range m[8*k : min(8*k+8, len(m))] {
				words[k][i] = words[k][i]<<8 | uint64(b)
			}
		}
	}
	return words
}

// checkWords holds f.SumWords against want, on some lanes, and checks that the others are left alone.
func checkWords(t *testing.T, r *rand.Rand, f hash.Func, size int, want func([]byte) uint64) {
	t.Helper()
	var messages [lane.Width][]byte
	for i := range messages {
		messages[i] = randomBytes(r, size)
	}
	messages[1], messages[2] = make([]byte, size), bytes.Repeat([]byte{0xff}, size)
	mask := r.Uint64() | 6
	var out lane.Column
	for i := range out {
		out[i] = 0xdead
	}
	f.SumWords(columns(&messages), size, lane.Expand(mask, new(lane.Buffer)), &out)
	for i, m := range messages {
		expected := uint64(0xdead)
		if mask>>i&1 != 0 {
			expected = want(m)
		}
		if out[i] != expected {
			t.Fatalf("lane %d, %x: got %#x, want %#x", i, m, out[i], expected)
		}
	}
}

func TestCheckValues(t *testing.T) {
	for algorithm, want := range map[string]uint64{
		"crc16": 0xbb3d, "crc32": 0xcbf43926, "crcCCITT": 0x29b1,
		"crc8_custom": 0xf4, "crc16_custom": 0xbb3d, "crc32_custom": 0xcbf43926, "crc64_custom": 0x46a5a9388a5beffe,
		"csum16": 0xf62a, "cksum16": 0xf62a, "xor16": 0x3908, "xor32": 0x3d04040c,
		"identity": 0x3132333435363738, "xxh64": 0x8cb841db40e6ae83, "bmv2_hash": 0x8cb841db40e6ae83, "toeplitz": 0,
	} {
		if got := mustNew(t, algorithm).Sum([]byte("123456789")); got != want {
			t.Errorf("%s: got %#x, want %#x", algorithm, got, want)
		}
	}
	if _, err := hash.New("md5"); err == nil {
		t.Error("an unknown algorithm was accepted")
	}
}

func TestSumWordsEqualsSum(t *testing.T) {
	for _, algorithm := range hash.Algorithms() {
		t.Run(algorithm, func(t *testing.T) {
			r := rand.New(rand.NewPCG(1, 2))
			f, twin := mustNew(t, algorithm), mustNew(t, algorithm)
			if key := randomBytes(r, 12); hash.SetToeplitzKey(f, key) == nil {
				_ = hash.SetToeplitzKey(twin, key)
			}
			for size := range 140 {
				checkWords(t, r, f, size, twin.Sum)
			}
			words, lanes, out := []*lane.Column{{}, {}}, lane.List{0, 5}, new(lane.Column)
			if n := testing.AllocsPerRun(10, func() { f.SumWords(words, 14, lanes, out); f.Sum(lanes) }); n != 0 {
				t.Errorf("%v allocations", n)
			}
		})
	}
}

func bitwiseCRC(p hash.CRC, data []byte) uint64 {
	remainder := p.Initial
	for _, b := range data {
		if p.ReflectData {
			b = bits.Reverse8(b)
		}
		for bit := 7; bit >= 0; bit-- {
			top := (remainder>>(p.Width-1) ^ uint64(b>>bit)) & 1
			remainder = (remainder<<1 ^ top*p.Polynomial) & (1<<p.Width - 1)
		}
	}
	if p.ReflectRemainder {
		remainder = bits.Reverse64(remainder) >> (64 - p.Width)
	}
	return remainder ^ p.FinalXOR
}

func TestCustomCRCEqualsBitwiseDivision(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	for n := range 48 {
		width := 8 << (n % 4)
		random := func() uint64 { return r.Uint64() >> (64 - width) }
		p := hash.CRC{Width: width, Polynomial: random(), Initial: random(), FinalXOR: random(),
			ReflectData: n&4 != 0, ReflectRemainder: n&8 != 0}
		f := mustNew(t, fmt.Sprintf("crc%d_custom", width))
		if err := hash.SetCRC(f, p); err != nil {
			t.Fatal(err)
		}
		if got, _ := hash.CustomCRC(f); got != p {
			t.Fatalf("read %+v back, want %+v", got, p)
		}
		for size := range 42 {
			for _, twin := range []hash.Func{f, hash.Portable(f)} {
				checkWords(t, r, twin, size, func(data []byte) uint64 { return bitwiseCRC(p, data) })
			}
			if data := randomBytes(r, size); f.Sum(data) != bitwiseCRC(p, data) {
				t.Fatalf("%+v: wrong sum of %x", p, data)
			}
		}
	}
	if got := mustNew(t, "crc16_custom").Sum([]byte("123456789")); got != 0xbb3d {
		t.Errorf("changing one calculation changed a new one: %#x", got)
	}
}

func TestSettingsAreRefused(t *testing.T) {
	for name, c := range map[string]struct{ got, want error }{
		"fixed CRC":    {hash.SetCRC(mustNew(t, "crc16"), hash.CRC{Width: 16}), hash.ErrWrongType},
		"other width":  {hash.SetCRC(mustNew(t, "crc32_custom"), hash.CRC{Width: 16}), hash.ErrWrongType},
		"not Toeplitz": {hash.SetToeplitzKey(mustNew(t, "crc16"), make([]byte, 4)), hash.ErrWrongType},
		"ragged key":   {hash.SetToeplitzKey(mustNew(t, "toeplitz"), make([]byte, 6)), hash.ErrKey},
		"empty key":    {hash.SetToeplitzKey(mustNew(t, "toeplitz"), nil), hash.ErrKey},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func TestToeplitzGivesTheRSSCheckValue(t *testing.T) {
	key, _ := hex.DecodeString("6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa")
	f := mustNew(t, "toeplitz")
	if err := hash.SetToeplitzKey(f, key); err != nil {
		t.Fatal(err)
	}
	if got := f.Sum([]byte{66, 9, 149, 187, 161, 142, 100, 80, 0x0a, 0xea, 0x06, 0xe6}); got != 0x51ccc178 {
		t.Errorf("got %#x", got)
	}
	if got, _ := hash.ToeplitzKey(f); !bytes.Equal(got, key) {
		t.Errorf("read the key back as %x", got)
	}
}

func TestRoundRobinsDependOnOrder(t *testing.T) {
	for algorithm, want := range map[string]string{"round_robin": "01234", "round_robin_consistent": "01021"} {
		f, got := mustNew(t, algorithm), ""
		for _, input := range []byte("abacb") {
			got += fmt.Sprint(f.Sum([]byte{input}))
		}
		if got != want || !hash.Ordered(f) {
			t.Errorf("%s: got %s, want %s; ordered: %v", algorithm, got, want, hash.Ordered(f))
		}
	}
	if hash.Ordered(mustNew(t, "crc32")) {
		t.Error("crc32 is ordered")
	}
}

func TestConsistentRoundRobinStaysConsistentWhenFull(t *testing.T) {
	f := mustNew(t, "round_robin_consistent")
	input := func(n int) []byte { return []byte{byte(n), byte(n >> 8), byte(n >> 16)} }
	results := make([]uint64, 300_000)
	for n := range results {
		results[n] = f.Sum(input(n))
	}
	for n, want := range results {
		if got := f.Sum(input(n)); got != want {
			t.Fatalf("input %d gave %d and then %d", n, want, got)
		}
	}
}

func BenchmarkSumWords(b *testing.B) {
	for _, c := range []struct {
		algorithm string
		size      int
	}{{"crc32", 14}, {"crc16", 14}, {"crcCCITT", 14}, {"csum16", 14}, {"crc16", 12}, {"crc16", 19}, {"crc16", 37}} {
		b.Run(fmt.Sprint(c.algorithm, "/", c.size), func(b *testing.B) {
			r := rand.New(rand.NewPCG(1, 2))
			var messages [lane.Width][]byte
			for i := range messages {
				messages[i] = randomBytes(r, c.size)
			}
			f, words, out := mustNew(b, c.algorithm), columns(&messages), new(lane.Column)
			lanes := lane.Expand(lane.First(lane.Width), nil)
			for b.Loop() {
				f.SumWords(words, c.size, lanes, out)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*lane.Width), "ns/packet")
		})
	}
}
