package xdp

import (
	"cmp"
	"fmt"
	"runtime"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

const (
	minRing, maxRing = 64, 1 << 15
	// fewQueues is how many queues of a port may use the switch's frames whatever the number of workers.
	fewQueues = 4
	// idleRing serves a queue from which flows are steered away.
	idleRing = 32
)

// budget is the frames that a port may keep in its AF_XDP rings. Every frame is pinned, so it grows
// with the workers and not with the queues.
type budget struct {
	RxRing int `json:"rx_ring"` // the most for one socket
	TxRing int `json:"tx_ring"`
	Rx     int `json:"rx"` // for all the sockets that use the switch's frames
	Tx     int `json:"tx"`
	Pieces int `json:"pieces"` // for sending packets in pieces
	// StagedRx is divided by the number of busy queues for the ring of each further one.
	StagedRx int `json:"staged_rx"`
}

func newBudget(o Options, s device.State, zeroCopy bool) budget {
	// A host sends a TCP window in one burst, and a zero-copy driver fills its own ring from these
	// frames. A virtual device is done with a frame as soon as it has been asked to send it, and a NIC
	// at its next interrupt.
	rx, rxPerWorker, tx := 4096, 512, 128
	switch {
	case zeroCopy:
		rx, rxPerWorker, tx = 4096, 2048, 1024
	case s.Hardware():
		rx, rxPerWorker, tx = 1024, 1024, 512
	}
	workers := min(s.RxQueues, cmp.Or(o.Workers, runtime.NumCPU()))
	b := budget{RxRing: cmp.Or(o.RxRing, rx), TxRing: cmp.Or(o.TxRing, tx)}
	switch {
	case o.RxRing != 0:
		b.Rx, b.StagedRx = o.RxRing*sharingQueues(s.RxQueues, workers), o.RxRing*s.RxQueues
	case s.RxQueues <= fewQueues:
		b.Rx, b.StagedRx = s.RxQueues*rx, fewQueues*rx
	default:
		b.Rx, b.StagedRx = max(min(workers, fewQueues)*rx, workers*rxPerWorker), 2*rx
	}
	b.Tx = b.TxRing * min(workers, s.TxQueues)
	if s.Jumbo() {
		b.Pieces = 128
	}
	return b
}

func (b budget) frames() int { return b.Rx + b.Tx + b.Pieces }

// sharingQueues returns how many busy queues use the switch's frames. For each socket, the kernel keeps
// 136 bytes for every frame of its UMEM, which came to 1 GB when two ports of 64 queues all shared one.
func sharingQueues(busy, workers int) int { return min(busy, max(fewQueues, workers)) }

// wantedQueues returns how many of an interface's queues should carry its flows.
func (o Options) wantedQueues(queues, workers int) int {
	if queues <= fewQueues || o.RxRing != 0 {
		return queues
	}
	return min(queues, workers)
}

// rings describes the socket of one queue.
type rings struct {
	ZeroCopy  bool `json:"zero_copy"`
	Rx        int  `json:"rx"` // frames
	Tx        int  `json:"tx"` // 0 if it does not transmit
	TxEntries int  `json:"tx_entries"`
	// Staging is how many frames of its own the socket has, or 0 if it uses the switch's.
	Staging int `json:"staging"`
}

// queueCounts counts a port's queues, each from the first.
type queueCounts struct {
	All int `json:"all"`
	// Own were there before the XDP program. virtio_net adds more for a program, and takes them away
	// with it. Zero-copy on those crashes the kernel then, and what is sent on them never leaves.
	Own     int `json:"own"`
	Busy    int `json:"busy"` // carry flows
	Senders int `json:"senders"`
}

// divide gives each queue its part of the budget. With staged, none may use the switch's frames.
func (b budget) divide(n queueCounts, workers int, zeroCopy, staged bool) []rings {
	// A batch that another worker has yet to flush must not make a ring look full. Its frames are
	// among those that the switch allows each worker.
	unflushed := lane.Width * ((workers - 1) / n.Senders)
	sharing := sharingQueues(n.Busy, workers)
	all := make([]rings, n.All)
	for q := range all {
		r := rings{Rx: idleRing, ZeroCopy: zeroCopy && q < min(n.Busy, n.Own)}
		if q < sharing {
			r.Rx = min(b.RxRing, max(b.Rx/sharing, minRing/4))
		} else if q < n.Busy {
			r.Rx = min(b.RxRing, max(b.StagedRx/n.Busy, minRing))
		}
		if q < n.Senders {
			r.Tx = min(b.TxRing, max(b.Tx/n.Senders, minRing)) + unflushed
		}
		r.TxEntries = xsk.TxEntries(r.Tx)
		if staged || q >= sharing {
			r.Staging = stagingFrames(r, b.Pieces, workers)
		}
		all[q] = r
	}
	return all
}

// packetSlots sizes the rings of an AF_PACKET socket. A host without offloads fills a receive slot for
// each segment of its TCP window. The transmit ring is short, because what it holds waits in the qdisc,
// where the switch's priorities do not reach.
func (o Options) packetSlots(s device.State) (rx, tx int) {
	rx = 1024
	if s.ToHost() {
		rx = 4096
	}
	return cmp.Or(o.RxRing, rx), cmp.Or(o.TxRing, 128)
}

func (o Options) check() error {
	for _, size := range []int{o.RxRing, o.TxRing} {
		if size != 0 && (size < minRing || size > maxRing || size&(size-1) != 0) {
			return fmt.Errorf("a ring cannot have %d entries: use a power of two from %d to %d", size, minRing, maxRing)
		}
	}
	return nil
}
