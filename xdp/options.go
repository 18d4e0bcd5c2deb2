package xdp

import "fmt"

// IO is a way to move packets between an interface and the switch.
type IO int

// The ways to move packets.
const (
	Auto     IO = iota // AF_PACKET on a veth or a tap; elsewhere AF_XDP where it can serve
	AFXDP              // AF_XDP, or an error
	AFPacket           // AF_PACKET with mapped rings
)

func (io IO) String() string {
	switch io {
	case AFXDP:
		return "af_xdp"
	case AFPacket:
		return "af_packet"
	}
	return "auto"
}

// ParseIO reads the name of an IO.
func ParseIO(name string) (IO, error) {
	switch name {
	case "auto", "":
		return Auto, nil
	case "af_xdp", "af-xdp", "afxdp", "xdp":
		return AFXDP, nil
	case "af_packet", "af-packet", "afpacket", "packet":
		return AFPacket, nil
	}
	return Auto, fmt.Errorf("%q is not a kind of I/O: use auto, af_xdp or af_packet", name)
}

// Options says how to open a port. The zero value picks the fastest way that works.
type Options struct {
	IO      IO
	Copy    bool // never use zero-copy
	Generic bool // attach the XDP program in generic mode, even if the driver has a native one
	// BusyPoll makes the workers run the driver's receive path themselves, in place of interrupts.
	BusyPoll bool
	// RxRing and TxRing are the entries in each queue's rings: powers of two, or 0 for the default.
	RxRing, TxRing int
	// Verbatim leaves unfinished checksums unfinished, so that no received byte is read or changed.
	Verbatim bool
	// Workers is how many workers the switch will have, if that is known. It bounds the frames that
	// the port asks for.
	Workers int
	// Log gets one line for each thing that the port decides or meets by itself, such as a fall back
	// to AF_PACKET or a lost link. Any goroutine but a worker may call it. It may be nil.
	Log func(line string)
	// Warn, if not nil, gets those of the lines that call for the user's attention, in place of Log.
	Warn func(line string)
}
