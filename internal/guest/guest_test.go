//go:build guest

package guest_test

import (
	"context"
	"net/netip"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/internal/guest"
	"github.com/bmx-switch/bmx/internal/lab"
)

func TestAGuestAnswersOnItsNICsAndShowsItsKernelsFaults(t *testing.T) {
	l := lab.ForTest(t)
	ctx, cancel := context.WithTimeout(t.Context(), guest.Patience)
	defer cancel()
	host, nic, err := guest.NewHost(l, lab.HostConfig{Port: "nic", Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}},
		guest.NIC{Driver: guest.Virtio, Queues: 4})
	if err != nil {
		t.Fatal(err)
	}
	outer := &recorder{TB: t}
	t.Cleanup(func() {
		if !outer.failed {
			t.Error("a kernel's warning did not fail the test")
		}
	})
	g := guest.Boot(outer, l, guest.Config{NICs: []guest.NIC{nic}})
	if err := host.Configure(); err != nil {
		t.Fatal(err)
	}
	if out := g.Must(t, "ip address add 10.0.0.2/24 dev nic; ethtool -i nic"); !strings.Contains(out, "virtio_net") {
		t.Errorf("ethtool says %q", out)
	}
	if _, err := host.Ping(ctx, netip.MustParseAddr("10.0.0.2"), 1000); err != nil {
		t.Error(err)
	}
	if _, err := g.Run("echo why; exit 3"); err == nil || !strings.Contains(err.Error(), "status 3\nwhy") {
		t.Errorf("a script that fails gives %v", err)
	}
	if err := g.KernelFault(); err != nil {
		t.Error(err)
	}
	g.Must(t, "echo '<3>WARNING: only a test' > /dev/kmsg")
}

// recorder notes an error in place of failing.
type recorder struct {
	testing.TB
	failed bool
}

func (r *recorder) Error(args ...any) {
	r.Log(args...)
	r.failed = true
}
