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
