package mode_test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// kernel is a fake kernel and driver, which refuses what it lacks with Linux's error numbers.
type kernel struct {
	native, zeroCopy, zeroCopyJumbo, multiBuffer bool
	refuse                                       syscall.Errno // every AF_XDP mode
	tries                                        int
}

func (k *kernel) start(m mode.Mode) error {
	k.tries++
	switch {
	case !m.XDP:
		return nil
	case k.refuse != 0:
		return k.refuse
	case m.MultiBuffer && !k.multiBuffer:
		return syscall.EINVAL
	case m.Native && !k.native, m.ZeroCopy && !k.zeroCopy, m.ZeroCopy && m.MultiBuffer && !k.zeroCopyJumbo:
		return syscall.EOPNOTSUPP
	}
	return nil
}

func TestTheFastestModeThatWorksIsChosen(t *testing.T) {
	type facts = mode.Facts
	best := kernel{native: true, zeroCopy: true, zeroCopyJumbo: true, multiBuffer: true}
	nic := kernel{native: true, zeroCopy: true, multiBuffer: true}
	plain, old := kernel{multiBuffer: true}, kernel{native: true}
	for _, test := range []struct {
		name   string
		facts  facts
		kernel kernel
		want   string
		tries  int
	}{
		{"zero-copy", facts{ZeroCopy: true}, nic, "af_xdp native zero-copy", 1},
		{"zero-copy jumbo", facts{ZeroCopy: true, Jumbo: true}, best, "af_xdp native zero-copy multi-buffer", 1},
		{"jumbo beyond the driver's zero-copy", facts{ZeroCopy: true, Jumbo: true}, nic, "af_xdp native copy multi-buffer", 2},
		{"zero-copy not allowed", facts{}, best, "af_xdp native copy multi-buffer", 1},
		{"generic on request", facts{ZeroCopy: true, Generic: true}, best, "af_xdp generic copy multi-buffer", 1},
		{"no native mode", facts{}, plain, "af_xdp generic copy multi-buffer", 3},
		{"a veth without native mode", facts{Veth: true}, plain, "af_packet, as operation not supported", 3},
		{"the same, forced", facts{Veth: true, OnlyXDP: true}, plain, "af_xdp generic copy multi-buffer", 3},
		{"an old kernel", facts{}, old, "af_xdp native copy", 2},
		{"jumbo on an old kernel", facts{Jumbo: true}, old, "af_packet, as invalid argument", 3},
		{"no AF_XDP", facts{ZeroCopy: true}, kernel{refuse: syscall.EAFNOSUPPORT}, "af_packet, as address family not supported", 2},
		{"no privilege", facts{}, kernel{refuse: syscall.EPERM}, "af_packet, as operation not permitted", 2},
		{"no privilege, forced", facts{OnlyXDP: true}, kernel{refuse: syscall.EPERM}, "error: operation not permitted", 1},
		{"shaped", facts{Shaper: "htb"}, best, "af_packet, as it is shaped by tc (htb)", 1},
		{"shaped, forced", facts{Shaper: "htb", OnlyXDP: true}, best, "af_xdp native copy multi-buffer", 1},
		{"occupied", facts{Occupied: true}, best, "af_packet, as it has an XDP program", 1},
		{"occupied, forced", facts{Occupied: true, OnlyXDP: true}, best, "error: it has an XDP program", 0},
		{"AF_PACKET on request", facts{OnlyPacket: true, ZeroCopy: true}, best, "af_packet", 1},
	} {
		m, passedOver, err := mode.Choose(test.facts, test.kernel.start)
		got := m.String()
		if m.MultiBuffer {
			got += " multi-buffer"
		}
		matches := got == test.want
		if err != nil || passedOver != nil {
			got = fmt.Sprint(got, ", as ", passedOver)
			if err != nil {
				got = fmt.Sprint("error: ", err)
			}
			matches = strings.HasPrefix(got, test.want) && strings.ContainsAny(test.want, ",:")
		}
		if !matches || test.kernel.tries != test.tries {
			t.Errorf("%s: got %q after %d tries, want %q after %d", test.name, got, test.kernel.tries, test.want, test.tries)
		}
	}
}
