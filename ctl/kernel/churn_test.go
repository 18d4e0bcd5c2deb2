package kernel_test

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

var (
	churnRounds = flag.Int("churn", 8, "rounds of random changes")
	churnSeed   = flag.Uint64("seed", 1, "of the random changes")
)

// randomAddress is from so few that routes meet and nest.
func randomAddress(random *rand.Rand, v6 bool) netip.Addr {
	a, b := byte(random.IntN(4)), byte(random.IntN(4))
	if v6 {
		return netip.AddrFrom16([16]byte{0x20, a, b, 15: 1})
	}
	return netip.AddrFrom4([4]byte{20, a, b, 1})
}

func randomAddresses(seed uint64, n int) (list []netip.Addr) {
	random := rand.New(rand.NewPCG(seed, 0))
	for i := range n {
		list = append(list, randomAddress(random, i%2 == 0))
	}
	return list
}

func randomChange(random *rand.Rand) string {
	v6 := random.IntN(2) == 0
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	gateway := func() string {
		link, format := 1+random.IntN(links), "via 10.0.%d.%d dev t%d"
		if v6 {
			format = "via fd00:%d::%d dev t%d"
		}
		return fmt.Sprintf(format, link, 2+random.IntN(2), link)
	}
	object := func(first int) int {
		if v6 {
			first += 10
		}
		return first + random.IntN(3)
	}
	prefix := netip.PrefixFrom(randomAddress(random, v6), []int{8, 15, 16, 23, 24}[random.IntN(5)]).Masked()
	route := fmt.Sprintf("%s metric %d", prefix, 1+random.IntN(2))
	verb := "route " + pick("add", "replace", "replace", "append", "prepend", "del", "del")
	switch n := random.IntN(100); {
	case n < 35:
		return fmt.Sprint(verb, " ", route, " ", gateway())
	case n < 50:
		return fmt.Sprint(verb, " ", route, " nexthop ", gateway(), " nexthop ", gateway())
	case n < 55:
		return fmt.Sprint(verb, " ", pick("blackhole", "unreachable", "prohibit"), " ", route)
	case n < 65:
		return fmt.Sprint(verb, " ", route, " nhid ", object(1+3*random.IntN(2)))
	case n < 88:
		return "route del " + route
	case n < 94:
		return fmt.Sprint("nexthop replace id ", object(1), " ", gateway())
	case n < 98:
		return fmt.Sprintf("nexthop replace id %d group %d/%d", object(4), object(1), object(1))
	}
	return fmt.Sprint("nexthop del id ", object(1+3*random.IntN(2)))
}

// linuxFates asks as `ip route get` does, for flows from many sources.
func (r *router) linuxFates(dst netip.Addr, flows int) map[string]bool {
	fates := map[string]bool{}
	for i := range flows {
		src := net.IP{30, 0, byte(i), byte(i * 7)}
		if dst.Is6() {
			src = net.IP{0x30, 14: byte(i), 15: byte(i * 7)}
		}
		routes, err := r.ns.Netlink.RouteGetWithOptions(dst.AsSlice(), &netlink.RouteGetOptions{Iif: "t1", SrcAddr: src})
		switch {
		case errors.Is(err, unix.EINVAL):
			fates["drop"] = true
		case err != nil:
			fates["host"] = true
		case dst.Is4():
			fates[fmt.Sprintf("%d.%d", routes[0].Gw.To4()[2], routes[0].Gw.To4()[3])] = true
		default:
			fates[fmt.Sprintf("%d.%d", routes[0].Gw[3], routes[0].Gw[15])] = true
		}
	}
	return fates
}

// differences describes an address whose packets go elsewhere than Linux would send them.
func (r *router) differences(addresses []netip.Addr) string {
	status := r.status()
	tied := strings.Contains(fmt.Sprint(status.Skipped), "the same metric")
	seen := map[netip.Addr]bool{}
	for _, dst := range addresses {
		if seen[dst] {
			continue
		}
		seen[dst] = true
		got := r.fates(dst, 48)
		if tied && dst.Is6() && got["host"] > 0 {
			continue
		}
		want := r.linuxFates(dst, 4)
		if len(got) > 1 || len(want) > 1 {
			got, want = r.fates(dst, 256), r.linuxFates(dst, 256)
		}
		same := len(got) == len(want)
		for fate := range got {
			same = same && want[fate]
		}
		if !same {
			return fmt.Sprintf("%s goes to %v, and Linux says %v:\n%v", dst, got, want,
				r.try("route show table all match "+dst.String(), "nexthop show", "so that the output is returned"))
		}
	}
	return ""
}

func TestAfterChurnTheTablesAnswerAsLinuxDoes(t *testing.T) {
	t.Parallel()
	seed := *churnSeed
	r, random := newRouter(t, edge(t)), rand.New(rand.NewPCG(seed, 0))
	for round := range *churnRounds {
		var lines []string
		for range 150 {
			lines = append(lines, randomChange(random))
		}
		link := 2 + random.IntN(2)
		upsets := [][]string{
			nil,
			append([]string{fmt.Sprintf("link set t%d down", link), fmt.Sprintf("link set t%d up", link)}, configuration(link)...),
			append([]string{fmt.Sprintf("address del 10.0.%d.1/24 dev t%d", link, link)}, configuration(link)...),
			nil,
		}
		_ = r.try(slices.Insert(lines, random.IntN(len(lines)), upsets[round%4]...)...) // Linux refuses many
		must(t, r.twins[link].Resemble(nil, 0, round%4 != 3))
		r.eventually(func() string { return r.differences(randomAddresses(seed, 200)) })
		must(t, r.twins[link].Resemble(nil, 0, true))
	}
}

// BenchmarkFullTable reports how long after `ip` has ended the tables have every route, and how long a restart takes.
func BenchmarkFullTable(b *testing.B) {
	const v4, v6 = 1_000_000, 200_000
	r := newRouter(b, edge(b))
	r.expect("10.0.2.2", "2.2")
	var lines []string
	for i := range v4 {
		n := i * 7919 % v4
		lines = append(lines, fmt.Sprintf("route add %d.%d.%d.0/24 via 10.0.%d.2", 20+n>>16, byte(n>>8), byte(n), 2+i%2))
	}
	for i := range v6 {
		lines = append(lines, fmt.Sprintf("route add 2001:%x:%x::/48 via fd00:%d::2", i>>8, byte(i), 2+i%2))
	}
	timed := func(unit string, done func() bool) {
		began := time.Now()
		r.eventually(func() string { return map[bool]string{false: unit + " does not end"}[done()] })
		b.ReportMetric(time.Since(began).Seconds(), unit)
	}
	mirrored := func() bool {
		s := r.status()
		return s.InSync && s.IPv4Routes > v4 && s.IPv6Routes > v6
	}
	began := time.Now()
	r.ip(lines...)
	b.ReportMetric(time.Since(began).Seconds(), "s-in-linux")
	timed("s-behind-at-the-end", mirrored)
	b.ReportMetric(r.status().Worst, "s-behind-at-worst")
	b.ReportMetric(float64(r.status().Overruns), "overruns")
	must(b, r.follower.Close())
	_, err := r.api.Run("reset_state")
	must(b, err)
	r.follow()
	timed("s-to-restart", mirrored)
}
