package hash_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/hash"
)

func plainOnesSum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 - i%2*8)
		sum = sum&0xffff + sum>>16
	}
	return uint16(sum)
}

func TestOnesSumEqualsItsPortableTwinAndAPlainLoop(t *testing.T) {
	const longest = 9600
	for name, data := range map[string][]byte{
		"random": randomBytes(rand.New(rand.NewPCG(5, 6)), longest+8),
		"zeros":  make([]byte, longest+8),
		"ones":   bytes.Repeat([]byte{0xff}, longest+8),
	} {
		for n := 0; n <= longest; n += 1 + n/400*7 {
			part := data[n%7:][:n]
			got, twin, want := hash.OnesSum(part), hash.PortableOnesSum(part), plainOnesSum(part)
			if got != want || twin != want {
				t.Fatalf("%d %s bytes: got %#x, portable %#x, want %#x", n, name, got, twin, want)
			}
		}
	}
}

func BenchmarkOnesSum(b *testing.B) {
	for _, n := range []int{10, 20, 30, 128, 1480} {
		data := make([]byte, n)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for b.Loop() {
				hash.OnesSum(data)
			}
		})
		b.Run(fmt.Sprint(n, "/portable"), func(b *testing.B) {
			for b.Loop() {
				hash.PortableOnesSum(data)
			}
		})
	}
}
