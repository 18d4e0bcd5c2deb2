package pcapread_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/internal/pcapread"
)

// pcap returns a file whose packets lost so many bytes to the snap length.
func pcap(link layers.LinkType, lost int, packets ...string) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	_ = w.WriteFileHeader(0, link)
	for _, p := range packets {
		_ = w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(p), Length: len(p) + lost}, []byte(p))
	}
	return file.Bytes()
}

// pcapng returns a file with the packet "a" from an Ethernet interface, and "b" from a second interface.
func pcapng(second layers.LinkType) []byte {
	var file bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	_, _ = w.AddInterface(pcapgo.NgInterface{LinkType: second})
	for i, p := range []string{"a", "b"} {
		_ = w.WritePacket(gopacket.CaptureInfo{CaptureLength: 1, Length: 1, InterfaceIndex: i}, []byte(p))
	}
	_ = w.Flush()
	return file.Bytes()
}

func gzipped(data []byte) []byte {
	var file bytes.Buffer
	w := gzip.NewWriter(&file)
	_, _ = w.Write(data)
	_ = w.Close()
	return file.Bytes()
}

func readAll(file []byte) (frames, said string) {
	r, err := pcapread.New("in", bytes.NewReader(file), func(line string) { said += line + "\n" })
	for err == nil {
		var frame []byte
		frame, _, err = r.Next()
		frames += string(frame)
	}
	if !errors.Is(err, io.EOF) {
		said += err.Error()
	}
	return frames, said
}

func TestACaptureGivesItsFramesOrTheCause(t *testing.T) {
	const ethernet = layers.LinkTypeEthernet
	const likeLoopback = "\x02\x00\x00\x00\x45\x00\x00\x00\x00\x00\x00\x00"
	plain, next := pcap(ethernet, 0, "a", "b"), pcapng(ethernet)
	packed := gzipped(next)
	for name, c := range map[string]struct {
		file         []byte
		frames, said string
	}{
		"pcap":                 {plain, "ab", ""},
		"pcap.gz":              {gzipped(plain), "ab", ""},
		"pcapng":               {next, "ab", ""},
		"pcapng.gz":            {packed, "ab", ""},
		"empty":                {nil, "", ""},
		"as bmv2 writes it":    {pcap(layers.LinkTypeNull, 0, likeLoopback), likeLoopback, ""},
		"a private link type":  {pcap(147, 0, "a"), "a", ""},
		"BSD loopback":         {pcap(layers.LinkTypeNull, 0, "\x02\x00\x00\x00\x45\x00\x00\x08abcd"), "", "loopback"},
		"cooked":               {pcap(layers.LinkTypeLinuxSLL, 0, "a"), "", "packet 1 is a Linux cooked"},
		"cooked, version 2":    {pcap(layers.LinkTypeLinuxSLL2, 0, "a"), "", "packet 1 is a Linux cooked"},
		"raw IP":               {pcap(layers.LinkTypeRaw, 0, "a"), "", "packet 1 is raw IP"},
		"wireless":             {pcap(layers.LinkTypeIEEE802_11, 0, "a"), "", "link type 105"},
		"a second link type":   {pcapng(layers.LinkTypeIPv6), "a", "packet 2 is raw IP"},
		"one snapped packet":   {pcap(ethernet, 9, "a"), "a", "packet 1 was cut from 10 to 1 bytes"},
		"two snapped packets":  {pcap(ethernet, 9, "a", "b"), "ab", "2 of 2 packets were cut"},
		"ends after a header":  {plain[:len(plain)-1], "a", "packet 2 is cut short"},
		"pcapng ends too soon": {next[:len(next)-6], "a", "packet 2 is cut short"},
		"gzip ends too soon":   {packed[:len(packed)-4], "ab", "cut short"},
		"zstd":                 {[]byte("\x28\xb5\x2f\xfd...."), "", "packed with zstd"},
		"text":                 {bytes.Repeat([]byte("table_add\n"), 9), "", "in is not a pcap file"},
	} {
		frames, said := readAll(c.file)
		if frames != c.frames || !strings.Contains(said, c.said) || c.said == "" && said != "" {
			t.Errorf("%s: got %q, and: %s", name, frames, said)
		}
	}
}
