// Package pcapread reads the Ethernet frames of a capture: pcap or pcapng, plain or gzipped. What it
// cannot give as it was on the wire, it names.
package pcapread

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// longestRecord is tcpdump's limit. It stands in for a file's own, which may be 0 or gigabytes.
const longestRecord = 262144

const (
	gzipMagic   = "\x1f\x8b"
	pcapngMagic = "\x0a\x0d\x0d\x0a"
)

// otherPackers are the compressors whose files are not read, by their first bytes.
var otherPackers = map[string]string{"\x28\xb5\x2f\xfd": "zstd", "\xfd7zX": "xz", "BZh": "bzip2", "\x04\x22\x4d\x18": "lz4", "PK\x03\x04": "zip"}

// Reader reads one capture.
type Reader struct {
	name         string
	warn         func(line string)
	records      gopacket.ZeroCopyPacketDataSource // nil for an empty file
	link         layers.LinkType                   // of a pcap file; in pcapng each packet has its own
	packets, cut int
}

// New reads a capture's header. The name starts each error, and each line for warn, which may be nil.
// An empty file is a capture without packets, which is what bmv2 leaves for a silent port.
func New(name string, file io.Reader, warn func(line string)) (*Reader, error) {
	r := &Reader{name: name, warn: warn}
	if err := r.open(bufio.NewReader(file)); err != nil {
		return nil, fmt.Errorf("%s is not a pcap file, nor pcapng (%w); record one with tcpdump -w", name, err)
	}
	return r, nil
}

func startsWith(file *bufio.Reader, magic string) bool {
	start, _ := file.Peek(len(magic)) // the next read meets the same error
	return bytes.Equal(start, []byte(magic))
}

func (r *Reader) open(file *bufio.Reader) (err error) {
	if startsWith(file, gzipMagic) {
		unpacked, err := gzip.NewReader(file)
		if err != nil {
			return err
		}
		file = bufio.NewReader(wholeGzip{unpacked})
	}
	if _, err := file.Peek(1); errors.Is(err, io.EOF) {
		return nil
	}
	for magic, packer := range otherPackers {
		if startsWith(file, magic) {
			return fmt.Errorf("it is packed with %s, and must be unpacked first", packer)
		}
	}
	if startsWith(file, pcapngMagic) {
		r.records, err = pcapgo.NewNgReader(file, pcapgo.NgReaderOptions{WantMixedLinkType: true})
		return err
	}
	pcap, err := pcapgo.NewReader(file)
	if err != nil {
		return err
	}
	pcap.SetSnaplen(longestRecord)
	r.records, r.link = pcap, pcap.LinkType()
	return nil
}

// wholeGzip gives a stream that breaks off an error of its own. Between two blocks, the pcapng reader
// would take the usual one for the end of the file.
type wholeGzip struct{ stream *gzip.Reader }

func (g wholeGzip) Read(p []byte) (int, error) {
	n, err := g.stream.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the gzip stream ends too soon")
	}
	return n, err
}

// Next returns a frame, which is good until the next call, or io.EOF after the last. A frame that a snap
// length cut is given as it is, as bmv2 does, with a warning.
func (r *Reader) Next() (frame []byte, at time.Time, err error) {
	if r.records == nil {
		return nil, at, io.EOF
	}
	frame, info, err := r.records.ZeroCopyReadPacketData()
	if errors.Is(err, io.EOF) {
		if info.CaptureLength == 0 {
			r.finish()
			return nil, at, io.EOF
		}
		err = io.ErrUnexpectedEOF // the file ends between a record's header and its bytes
	}
	r.packets++
	if err != nil {
		return nil, at, fmt.Errorf("%s, packet %d is cut short or damaged (%w); record the file again", r.name, r.packets, err)
	}
	link := r.link
	if len(info.AncillaryData) > 0 {
		link = info.AncillaryData[0].(layers.LinkType)
	}
	if err := checkLink(link, frame, info.Length); err != nil {
		return nil, at, fmt.Errorf("%s, packet %d %w", r.name, r.packets, err)
	}
	if len(frame) < info.Length {
		r.noteCut(len(frame), info.Length)
	}
	return frame, info.Timestamp, nil
}

// noteCut warns of the first at once, because a pipe may never end.
func (r *Reader) noteCut(kept, length int) {
	r.cut++
	if r.cut == 1 {
		r.warnf("packet %d was cut from %d to %d bytes by the snap length, and is used as cut; record with tcpdump -s 0",
			r.packets, length, kept)
	}
}

func (r *Reader) finish() {
	if r.cut > 1 {
		r.warnf("%d of %d packets were cut by the snap length", r.cut, r.packets)
	}
	r.records = nil
}

func (r *Reader) warnf(format string, args ...any) {
	if r.warn != nil {
		r.warn(r.name + ": " + fmt.Sprintf(format, args...))
	}
}
