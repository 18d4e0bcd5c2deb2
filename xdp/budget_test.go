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
		{"64 queues, steered", 2, queueCounts{All: 64, Own: 64, Busy: 2, Senders: 2}, 4096, 72},
		{"64 queues that cannot be", 2, queueCounts{All: 64, Own: 64, Busy: 64, Senders: 2}, 256, 72},
		{"16 workers", 16, queueCounts{All: 64, Own: 64, Busy: 16, Senders: 16}, 2048, 198},
	} {
		nic := device.State{Kind: "device", MTU: 1500, RxQueues: test.n.Own, TxQueues: test.n.Own}
		b := newBudget(Options{Workers: test.workers}, nic, true)
		all, receiving := b.divide(test.n, test.workers, true), 0
		for q, r := range all {
			receiving += r.Rx
			if r.ZeroCopy != (q < min(test.n.Own, test.n.Busy)) || (r.Tx > 0) != (q < test.n.Senders) || r.Rx == 0 {
				t.Errorf("%s: queue %d has %+v", test.name, q, r)
			}
		}
		if megabytes := b.frames() * 4096 >> 20; all[0].Rx != test.ring || receiving > b.Rx || megabytes != test.megabytes {
			t.Errorf("%s: the first ring has %d frames, all have %d of %d, and the port takes %d MB", test.name, all[0].Rx, receiving, b.Rx, megabytes)
		}
	}
}
