package jit_test

import (
	"bytes"
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/bmx-switch/bmx/internal/hash"
	"github.com/bmx-switch/bmx/jit"
)

// A calculation takes any fields in any order. The expected value comes from joining their bits.
func TestCalculationsHashTheirFieldsJoined(t *testing.T) {
	for seed := range uint64(300) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 2))}
		s := new(source)
		s.parsed("a", g.fields("a", 8)...)
		s.parsed("sum", array{"value", 16})
		s.declare("absent", array{"x", 12}, array{"y", 4})
		algorithm := g.pick("csum16", "csum16", "csum16", "crc16", "crc32", "xor16", "identity")
		in, inputs, message, width := values{}, array{}, new(big.Int), 0
		for _, v := range g.vars {
			in[v] = g.bits(v.width)
		}
		add := func(input object, k *big.Int, n int) {
			inputs, width = append(inputs, input), width+n
			message.Lsh(message, uint(n)).Or(message, k)
		}
		for next := 0; next < len(g.vars); next++ {
			switch g.IntN(14) {
			case 0:
				next = g.IntN(len(g.vars)) - 1
			case 1:
				add(object{"type": "hexstr", "value": "0x5a", "bitwidth": 8}, big.NewInt(0x5a), 8)
			case 2:
				if seed%4 == 0 {
					add(field("absent", "x"), new(big.Int), 0)
				}
			default:
				v := g.vars[next]
				add(field("a", v.name), in[v], v.width)
			}
		}
		data := message.Lsh(message, uint(-width&7)).FillBytes(make([]byte, (width+7)/8))
		frame := g.packet(in)
		at := len(frame) - len("payload")
		if g.IntN(2) == 0 {
			inputs, data = append(inputs, operand("payload", nil)), append(data, frame[at+2:]...)
		}
		s.extra = object{
			"calculations": array{object{"name": "calc", "id": 0, "algo": algorithm, "input": inputs}},
			"checksums": array{object{
				"name": "check", "id": 0, "type": "generic", "target": array{"sum", "value"}, "calculation": "calc", "verify": false,
			}},
		}
		f, err := hash.New(algorithm)
		if err != nil {
			t.Fatal(err)
		}
		want := bytes.Clone(frame)
		want[at], want[at+1] = byte(f.Sum(data)>>8), byte(f.Sum(data))
		for _, skip := range [][]string{nil, {"checksum"}} {
			t.Run(fmt.Sprint(seed, algorithm, skip), func(t *testing.T) {
				if got := newPipe(t, s, jit.Options{Skip: skip}).run(frame)[0]; !bytes.Equal(got.data, want) {
					t.Fatalf("got  %x\nwant %x\n%s", got.data, want, s.json())
				}
			})
		}
	}
}
