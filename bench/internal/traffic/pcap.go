package traffic

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/pcapread"
)

// maxCaptureBytes bounds the packets of a capture, which are all held in memory.
const maxCaptureBytes = 2 << 30

// ReadCapture returns the packets of a capture, as arriving at one port. warn may be nil.
func ReadCapture(path string, port uint32, warn func(line string)) (Set, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("%w; name a pcap file, or none to have packets made", err)
	}
	defer file.Close()
	capture, err := pcapread.New(path, file, warn)
	if err != nil {
		return nil, err
	}
	set := Set{}
	for n := 1; ; n++ {
		data, _, err := capture.Next()
		switch {
		case errors.Is(err, io.EOF) && n == 1:
			return nil, fmt.Errorf("%s holds no packet; record some, or name no file to have packets made", path)
		case errors.Is(err, io.EOF):
			return set, nil
		case err != nil:
			return nil, err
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
