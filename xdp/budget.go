package xdp

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/bmx-switch/bmx/xdp/internal/device"
)

const minRing, maxRing = 64, 1 << 15

// budget is the frames that a port may keep in its rings. It is fixed when the port opens, since
// the pool is sized by it. If the interface gains queues later, each gets a smaller part.
type budget struct {
	rxRing, txRing int // the most for one socket
	rx, tx         int // for all of them
	pieces         int // for sending packets in pieces
}

func newBudget(o Options, s device.State, zeroCopy bool) budget {
	// Every frame is pinned. A virtual device is done with a frame as soon as it has been asked to
	// send it, and a NIC at its next interrupt. A zero-copy driver fills its hardware rings from them.
	rx, tx := 768, 128
	switch {
	case zeroCopy:
		rx, tx = 4096, 1024
	case s.Hardware():
		rx, tx = 1024, 512
	case s.RxQueues > 1:
		rx = 512
	}
	b := budget{rxRing: cmp.Or(o.RxRing, rx), txRing: cmp.Or(o.TxRing, tx)}
	b.rx, b.tx = b.rxRing*s.RxQueues, b.txRing*min(s.RxQueues, s.TxQueues, runtime.NumCPU())
	if s.Jumbo() {
		b.pieces = 128
	}
	return b
}

func (b budget) frames() int { return b.rx + b.tx + b.pieces }

func (b budget) perSocket(receivers, senders int) (rx, tx int) {
	return min(b.rxRing, max(b.rx/receivers, minRing/4)), min(b.txRing, max(b.tx/senders, minRing))
}

// packetSlots sizes the rings of an AF_PACKET socket. The transmit ring is short, because what it
// holds waits in the qdisc, where the switch's priorities do not reach.
func (o Options) packetSlots() (rx, tx int) { return cmp.Or(o.RxRing, 1024), cmp.Or(o.TxRing, 128) }

func (o Options) check() error {
	for _, size := range []int{o.RxRing, o.TxRing} {
		if size != 0 && (size < minRing || size > maxRing || size&(size-1) != 0) {
			return fmt.Errorf("a ring cannot have %d entries: use a power of two from %d to %d", size, minRing, maxRing)
		}
	}
	return nil
}
