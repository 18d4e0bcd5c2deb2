package traffic

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/bmx-switch/bmx/internal/packet"
)

// maxCaptureBytes bounds the packets of a capture, which are all held in memory.
const maxCaptureBytes = 2 << 30

var pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}

type capture interface {
	ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error)
	LinkType() layers.LinkType
}

// ReadCapture returns the packets of a pcap or pcapng file, as arriving at one port.
func ReadCapture(path string, port uint32) (Set, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name a pcap file, or none to have packets made", err)
	}
	defer file.Close()
	c, err := openCapture(bufio.NewReader(file))
	if err != nil {
		return nil, fmt.Errorf("%s is not a pcap or pcapng file (%w); record one with tcpdump -w", path, err)
	}
	if kind := c.LinkType(); kind == layers.LinkTypeLinuxSLL || kind == layers.LinkTypeLinuxSLL2 {
		return nil, fmt.Errorf("%s was recorded on \"any\" and lacks the Ethernet headers; record on one interface", path)
	}
	set := Set{}
	for n := 1; ; n++ {
		data, info, err := c.ZeroCopyReadPacketData()
		switch {
		case errors.Is(err, io.EOF) && info.CaptureLength == 0 && n == 1:
			return nil, fmt.Errorf("%s holds no packet; record some, or name no file to have packets made", path)
		case errors.Is(err, io.EOF) && info.CaptureLength == 0:
			return set, nil
		case err != nil:
			return nil, fmt.Errorf("%s: packet %d is cut short or damaged (%w); record the file again", path, n, err)
		case len(data) > packet.MaxLen:
			return nil, fmt.Errorf("%s: packet %d has %d bytes and the limit is %d; record with GRO and TSO off",
				path, n, len(data), packet.MaxLen)
		}
		set.Add(port, data)
		if len(set[port].Data) > maxCaptureBytes {
			return nil, fmt.Errorf("%s holds more than %d GiB of packets; cut it with tcpdump -r and -c", path, maxCaptureBytes>>30)
		}
	}
}

func openCapture(r *bufio.Reader) (capture, error) {
	if magic, _ := r.Peek(len(pcapngMagic)); bytes.Equal(magic, pcapngMagic) {
		return pcapgo.NewNgReader(r, pcapgo.DefaultNgReaderOptions)
	}
	c, err := pcapgo.NewReader(r)
	if err != nil {
		return nil, err
	}
	// The reader allocates what the file claims, and some writers claim nothing or everything.
	c.SetSnaplen(4 * (packet.MaxLen + 1))
	return c, nil
}
