package traffic_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
)

func info(data []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{CaptureLength: len(data), Length: len(data)}
}

func pcap(link layers.LinkType, snaplen uint32, packets ...[]byte) []byte {
	var b bytes.Buffer
	w := pcapgo.NewWriter(&b)
	_ = w.WriteFileHeader(snaplen, link)
	for _, data := range packets {
		_ = w.WritePacket(info(data), data)
	}
	return b.Bytes()
}

func pcapng(packets ...[]byte) []byte {
	var b bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&b, layers.LinkTypeEthernet)
	for _, data := range packets {
		_ = w.WritePacket(info(data), data)
	}
	_ = w.Flush()
	return b.Bytes()
}

func TestReadCapture(t *testing.T) {
	a, b := []byte("first"), []byte("second")
	whole := pcap(layers.LinkTypeEthernet, 65535, a, b)
	for name, c := range map[string]struct {
		file    []byte
		refusal string
	}{
		"pcap":                   {file: whole},
		"pcapng":                 {file: pcapng(a, b)},
		"as bmv2 writes it":      {file: pcap(layers.LinkTypeNull, 0, a, b)},
		"no packets":             {whole[:24], "holds no packet"},
		"an empty file":          {nil, "holds no packet"},
		"text":                   {bytes.Repeat([]byte("table_add\n"), 9), "not a pcap"},
		"cut within a packet":    {whole[:len(whole)-1], "packet 2 is cut short"},
		"cut before its bytes":   {whole[:len(whole)-len(b)], "packet 2 is cut short"},
		"a packet past 64 KiB":   {pcap(layers.LinkTypeEthernet, 1<<18, make([]byte, 1<<16)), "packet 1 has 65536 bytes"},
		"recorded on any device": {pcap(layers.LinkTypeLinuxSLL, 65535, a), "record on one interface"},
	} {
		path := filepath.Join(t.TempDir(), "in.pcap")
		if err := os.WriteFile(path, c.file, 0o600); err != nil {
			t.Fatal(err)
		}
		set, err := traffic.ReadCapture(path, 7, nil)
		switch {
		case c.refusal != "":
			if err == nil || !strings.Contains(err.Error(), c.refusal) || !strings.Contains(err.Error(), path) {
				t.Errorf("%s: got %v, want %q", name, err, c.refusal)
			}
		case err != nil || string(set[7].Data) != "firstsecond" || !slices.Equal(set[7].Lengths, []uint32{5, 6}):
			t.Errorf("%s: got %+v, %v", name, set[7], err)
		}
	}
}

func TestShufflingAndCuttingKeepThePortsShares(t *testing.T) {
	set := traffic.Set{}
	for i, port := range []uint32{1, 1, 1, 2} {
		set.Add(port, []byte{byte(i)})
	}
	many := set.Shuffled(400, rand.New(rand.NewPCG(1, 1)))
	if data := many[1].Data; bytes.Count(data, []byte{1}) != 100 || many.Len() != 400 || bytes.Equal(data[:30], data[3:33]) {
		t.Errorf("shuffled to %d packets, with %v at port 1", many.Len(), data)
	}
	if few := many.First(40); len(few[1].Lengths) != 30 || len(few[2].Lengths) != 10 {
		t.Errorf("cut to %d and %d packets", len(few[1].Lengths), len(few[2].Lengths))
	}
}
