package kernel_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// addRoutes is as fast as Linux takes them, which `ip -batch` is not.
func (r *router) addRoutes(count int, route func(i int) (dst netip.Prefix, gateway netip.Addr)) {
	must(r.t, r.ns.Do(func() error {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		var batch []byte
		for i := 0; i < count && err == nil; i++ {
			dst, gateway := route(i)
			request, header := nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL), nl.NewRtMsg()
			header.Family, header.Dst_len = uint8(nl.GetIPFamily(gateway.AsSlice())), uint8(dst.Bits())
			request.AddData(header)
			request.AddData(nl.NewRtAttr(unix.RTA_DST, dst.Addr().AsSlice()))
			request.AddData(nl.NewRtAttr(unix.RTA_GATEWAY, gateway.AsSlice()))
			batch = append(batch, request.Serialize()...)
			if len(batch) > 32<<10 || i == count-1 {
				_, err = unix.Write(fd, batch)
				batch = batch[:0]
			}
		}
		return err
	}))
}

// BenchmarkFullTable reports how far the tables fall behind while Linux takes a full table, and how long
// a restart and a failed link take with it.
func BenchmarkFullTable(b *testing.B) {
	const v4, v6 = 1_000_000, 200_000
	r := newRouter(b, edge(b))
	r.expect("10.0.2.2", "2.2")
	timed := func(unit string, work func()) {
		began := time.Now()
		work()
		b.ReportMetric(time.Since(began).Seconds(), unit)
	}
	mirrored := func() {
		r.eventually(func() string {
			if s := r.status(); s.InSync && s.IPv4Routes > v4 && s.IPv6Routes > v6 {
				return ""
			}
			return "routes are missing"
		})
	}
	timed("s-for-linux", func() {
		r.addRoutes(v6, func(i int) (netip.Prefix, netip.Addr) {
			return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, byte(i >> 16), byte(i), byte(i >> 8)}), 48),
				netip.AddrFrom16([16]byte{0xfd, 3: byte(2 + i%2), 15: 2})
		})
		r.addRoutes(v4, func(i int) (netip.Prefix, netip.Addr) {
			n := i * 7919 % v4
			return netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + n>>16), byte(n >> 8), byte(n)}), 24),
				netip.AddrFrom4([4]byte{10, 0, byte(2 + i%2), 2})
		})
	})
	timed("s-behind-at-the-end", mirrored)
	b.ReportMetric(r.status().Worst, "s-behind-at-worst")
	b.ReportMetric(float64(r.status().Overruns), "overruns")

	must(b, r.follower.Close())
	_, err := r.api.Run("reset_state")
	must(b, err)
	timed("s-to-restart", func() {
		r.follow()
		mirrored()
	})

	r.ip("route add default via 10.0.3.2", "route add default via fd00:3::2")
	r.expect("50.0.0.1", "3.2")
	timed("s-to-replace-half", func() {
		must(b, r.twins[2].Resemble(nil, 0, false))
		r.expect("20.0.0.1", "3.2")
		mirrored()
	})
}
