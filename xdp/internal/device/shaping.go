package device

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// harmless lists the qdiscs that a port loses nothing by passing by.
var harmless = []string{"noqueue", "mq", "pfifo_fast", "fq_codel", "ingress", "clsact"}

// readShaping fills in what the interface's qdiscs do.
func (d *Device) readShaping(link netlink.Link, s *State) error {
	qdiscs, err := d.netlink.QdiscList(link)
	for tries := 0; errors.Is(err, netlink.ErrDumpInterrupted) && tries < 10; tries++ {
		qdiscs, err = d.netlink.QdiscList(link)
	}
	if err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return fmt.Errorf("listing qdiscs: %w", err)
	}
	qdiscs = slices.DeleteFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Attrs().Handle == 0 }) // the kernel's own choice
	if i := slices.IndexFunc(qdiscs, func(q netlink.Qdisc) bool { return !slices.Contains(harmless, q.Type()) }); i >= 0 {
		classes, _ := d.netlink.ClassList(link, 0) // without them the rate stays unknown
		s.Shaper = qdiscs[i].Type()
		s.Rate, s.Delays = plainRate(qdiscs, classes)
	}
	return nil
}

// plainRate returns the bytes a second at which the qdiscs serve their one queue. It returns 0 if they
// do more, such as marking or choosing between classes, since they need the backlog for that.
func plainRate(qdiscs []netlink.Qdisc, classes []netlink.Class) (rate uint64, delays bool) {
	limit := func(to uint64) {
		if to != 0 && (rate == 0 || to < rate) {
			rate = to
		}
	}
	for _, q := range qdiscs {
		switch q := q.(type) {
		case *netlink.Tbf:
			limit(q.Rate)
		case *netlink.Netem:
			limit(q.Rate64)
			delays = delays || q.Latency != 0 || q.Jitter != 0 || q.Rate64 != 0
		default:
			if !slices.Contains([]string{"htb", "hfsc", "pfifo", "bfifo", "ingress", "clsact"}, q.Type()) {
				return 0, false
			}
		}
	}
	leaves := 0
	for _, c := range classes {
		switch c := c.(type) {
		case *netlink.HtbClass:
			limit(c.Ceil)
			if c.Level == 0 {
				leaves++
			}
		case *netlink.HfscClass:
			_, _, bitsPerSecond := c.Usc.Attrs()
			limit(uint64(bitsPerSecond) / 8)
			if c.Parent != netlink.HANDLE_ROOT {
				leaves++
			}
		}
	}
	if leaves > 1 {
		return 0, false
	}
	return rate, delays
}
