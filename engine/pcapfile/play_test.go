package pcapfile_test

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/pcapfile"
	"github.com/bmx-switch/bmx/examples"
	"github.com/bmx-switch/bmx/jit"
)

// funnel sends every packet to port 0.
type funnel struct{}

func (funnel) Name() string                { return "funnel" }
func (funnel) Recognizes(jit.Program) bool { return true }
func (funnel) Build(b *engine.Builder) error {
	b.Ingress(func() { b.Unicast(b.Const(0), b.Const(0)) })
	return nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// capture returns a file with a one-byte packet for each of the seconds, sent at that second.
func capture(t *testing.T, ng bool, seconds ...byte) []byte {
	var file bytes.Buffer
	plain := pcapgo.NewWriter(&file)
	write := plain.WritePacket
	next, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	check(t, err)
	if ng {
		write = next.WritePacket
	} else {
		check(t, plain.WriteFileHeader(65535, layers.LinkTypeEthernet))
	}
	for _, s := range seconds {
		check(t, write(gopacket.CaptureInfo{Timestamp: time.Unix(int64(s), 0), CaptureLength: 1, Length: 1}, []byte{s}))
	}
	if ng {
		check(t, next.Flush())
	}
	return file.Bytes()
}

func TestFilesPlayInTheOrderOfTheirTimestamps(t *testing.T) {
	whole := capture(t, false, 1, 2)
	for name, c := range map[string]struct {
		inputs [][]byte
		want   []byte
		err    string
	}{
		"pcap, pcapng and empty": {[][]byte{nil, capture(t, false, 1, 4, 5), capture(t, true, 2, 3, 6), capture(t, false)}, []byte{1, 2, 3, 4, 5, 6}, ""},
		"cut short":              {[][]byte{whole[:len(whole)-5]}, []byte{1}, "a_in.pcap, packet 2"},
		"not a capture":          {[][]byte{bytes.Repeat([]byte("text"), 9)}, nil, "a_in.pcap is not a pcap file"},
	} {
		t.Run(name, func(t *testing.T) {
			dir, files, ports := t.TempDir(), map[uint32]*pcapfile.Port{}, map[uint32]engine.Port{}
			for i, input := range c.inputs {
				stem := filepath.Join(dir, string(rune('a'+i)))
				check(t, os.WriteFile(stem+"_in.pcap", input, 0o600))
				p, err := pcapfile.Open(stem, stem+"_in.pcap", stem+"_out.pcap")
				check(t, err)
				files[uint32(i)], ports[uint32(i)] = p, p
			}
			sw, err := engine.New(engine.Config{Architectures: []engine.Architecture{funnel{}}, Ports: ports})
			check(t, err)
			program, err := examples.Programs.ReadFile("wire/wire.json")
			check(t, err)
			check(t, sw.Load(program))
			if err := pcapfile.Play(t.Context(), sw, files); (err == nil) != (c.err == "") || err != nil && !strings.Contains(err.Error(), c.err) {
				t.Fatalf("got %v, want %q", err, c.err)
			}
			for start := time.Now(); sw.Totals().Sent < uint64(len(c.want)) && time.Since(start) < time.Minute; {
				runtime.Gosched()
			}
			check(t, sw.Close())

			output, err := os.ReadFile(filepath.Join(dir, "a_out.pcap"))
			check(t, err)
			reader, err := pcapgo.NewReader(bytes.NewReader(output))
			check(t, err)
			var got []byte
			for data, _, err := reader.ReadPacketData(); err == nil; data, _, err = reader.ReadPacketData() {
				got = append(got, data...)
			}
			if !slices.Equal(got, c.want) {
				t.Fatalf("got %v, want %v", got, c.want)
			}
		})
	}
}
