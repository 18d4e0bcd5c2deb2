package xdp

import (
	"testing"

	"github.com/bmx-switch/bmx/xdp/internal/device"
)

func TestRingsFitTheBudgetAndOnlyTheNICsOwnQueuesSendOrUseZeroCopy(t *testing.T) {
	for _, test := range []struct {
		name            string
		workers         int
		n               queueCounts
		ring, megabytes int
	}{
		{"one queue", 2, queueCounts{All: 1, Own: 1, Busy: 1, Senders: 1}, 4096, 20},
		{"queues added for XDP", 2, queueCounts{All: 3, Own: 1, Busy: 3, Senders: 1}, 1365, 20},
		{"64 queues, steered", 2, queueCounts{All: 64, Own: 64, Busy: 2, Senders: 2}, 4096, 40},
		{"64 queues that cannot be", 2, queueCounts{All: 64, Own: 64, Busy: 64, Senders: 2}, 2048, 40},
		{"16 workers", 16, queueCounts{All: 64, Own: 64, Busy: 16, Senders: 16}, 2048, 192},
	} {
		nic := device.State{Kind: "device", MTU: 1500, RxQueues: test.n.Own, TxQueues: test.n.Own}
		b := newBudget(Options{Workers: test.workers}, nic, true)
		all, receiving := b.divide(test.n, test.workers, true, false), 0
		for q, r := range all {
			if r.Staging == 0 {
				receiving += r.Rx
			}
			if shares := q < min(test.n.Busy, max(4, test.workers)); shares != (r.Staging == 0) {
				t.Errorf("%s: queue %d has %d frames of its own", test.name, q, r.Staging)
			}
			if r.ZeroCopy != (q < min(test.n.Own, test.n.Busy)) || (r.Tx > 0) != (q < test.n.Senders) || r.Rx == 0 {
				t.Errorf("%s: queue %d has %+v", test.name, q, r)
			}
		}
		if megabytes := b.frames() * 4096 >> 20; all[0].Rx != test.ring || receiving > b.Rx || megabytes != test.megabytes {
			t.Errorf("%s: the first ring has %d frames, all have %d of %d, and the port takes %d MB", test.name, all[0].Rx, receiving, b.Rx, megabytes)
		}
	}
}
