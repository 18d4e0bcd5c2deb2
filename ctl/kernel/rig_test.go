package kernel_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/kernel"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/engine/v1model"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/port/twin"
)

const links = 3

// router is examples/edge in a namespace of its own. Its packets are injected, and go nowhere. Port N has
// the twin tN, with 10.0.N.1/24 and fd00:N::1/64, and the neighbours .2 to .5.
type router struct {
	t        testing.TB
	ns       *lab.Namespace
	sw       *engine.Switch
	api      *ctl.Switch
	twins    map[int]*twin.Port
	follower *kernel.Follower
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func edge(t testing.TB) []byte {
	text, err := os.ReadFile("../../examples/edge/edge.json")
	must(t, err)
	return text
}

func station(link, n int) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, byte(link), byte(n)} }

func newRouter(t testing.TB, program []byte) *router {
	r := &router{t: t, ns: lab.ForTest(t).Switch, twins: map[int]*twin.Port{}}
	ports := map[uint32]engine.Port{}
	must(t, r.ns.Do(func() (err error) {
		must(t, os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("0"), 0))
		must(t, os.WriteFile("/proc/sys/net/ipv6/conf/all/forwarding", []byte("1"), 0))
		for n := 1; n <= links && err == nil; n++ {
			if r.twins[n], err = twin.Open(fmt.Sprintf("%d:t%d", n, n), nil); err == nil {
				ports[uint32(256+n)], err = r.twins[n], r.twins[n].Resemble(station(n, 1), 1500, true)
			}
		}
		return err
	}))
	var err error
	r.sw, err = engine.New(engine.Config{
		Architectures: []engine.Architecture{v1model.New(v1model.Config{})}, Mode: engine.Synchronous, Ports: ports,
	})
	must(t, err)
	t.Cleanup(func() { must(t, r.sw.Close()) })
	must(t, r.sw.Load(program))
	r.api = ctl.New(r.sw, ctl.Config{})
	t.Cleanup(r.api.Close)
	for n := 1; n <= links; n++ {
		r.ip(configuration(n)...)
	}
	r.follow()
	t.Cleanup(func() { must(t, r.follower.Close()) })
	return r
}

func configuration(n int) []string {
	lines := []string{
		fmt.Sprintf("address replace 10.0.%d.1/24 dev t%d", n, n), fmt.Sprintf("address replace fd00:%d::1/64 dev t%d nodad", n, n),
	}
	for host := 2; host <= 5; host++ {
		for _, format := range []string{"10.0.%d.%d", "fd00:%d::%d"} {
			lines = append(lines, fmt.Sprintf("neighbour replace "+format+" lladdr %s dev t%d", n, host, station(n, host), n))
		}
	}
	return lines
}

func (r *router) follow() {
	must(r.t, r.ns.Do(func() (err error) {
		r.follower, err = kernel.Follow(r.api, kernel.Config{})
		return err
	}))
}

// try runs commands of ip, whether or not Linux refuses some.
func (r *router) try(lines ...string) error {
	var out bytes.Buffer
	ip := exec.Command("ip", "-force", "-batch", "-")
	ip.Stdin, ip.Stdout, ip.Stderr = strings.NewReader(strings.Join(lines, "\n")+"\n"), &out, &out
	if err := r.ns.Run(ip); err != nil {
		return fmt.Errorf("%w: %s", err, out.String())
	}
	return nil
}

func (r *router) ip(lines ...string) {
	r.t.Helper()
	must(r.t, r.try(lines...))
}

func (r *router) status() device.KernelStatus {
	status, err := (*device.Device)(r.api).Kernel()
	must(r.t, err)
	return status
}

// eventually waits until nothing is wrong, since nothing says when an announcement has been heard.
func (r *router) eventually(wrong func() string) {
	r.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); wrong() != ""; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("%s\n%+v", wrong(), r.status())
		}
	}
}

// udp returns a packet of that size for port 1's MAC address.
func udp(dst netip.Addr, srcPort uint16, size int) []byte {
	ip := make([]byte, size)
	frame := append(append(station(1, 1), station(1, 2)...), 0x86, 0xdd)
	if dst.Is6() {
		ip[0], ip[6], ip[7] = 0x60, 17, 64
		binary.BigEndian.PutUint16(ip[4:], uint16(size-40))
		copy(ip[8:], netip.MustParseAddr("fd00:1::2").AsSlice())
		copy(ip[24:], dst.AsSlice())
		binary.BigEndian.PutUint16(ip[40:], srcPort)
		return append(frame, ip...)
	}
	frame[12], frame[13], ip[0], ip[8], ip[9] = 0x08, 0, 0x45, 64, 17
	binary.BigEndian.PutUint16(ip[2:], uint16(size))
	copy(ip[12:], append([]byte{10, 0, 1, 2}, dst.AsSlice()...))
	binary.BigEndian.PutUint16(ip[20:], srcPort)
	return withChecksum(append(frame, ip...))
}

func withChecksum(frame []byte) []byte {
	frame[24], frame[25] = 0, 0
	sum := 0
	for i := 14; i < 34; i += 2 {
		sum += int(binary.BigEndian.Uint16(frame[i:]))
	}
	binary.BigEndian.PutUint16(frame[24:], ^uint16((sum-1)%0xffff+1))
	return frame
}

// fate is "host", "drop", or the link and the neighbour, such as "2.3".
func (r *router) fate(frame []byte) string {
	dropped := r.sw.Totals().Drops["ingress"]
	out, err := r.sw.Inject(engine.Frame{Port: 1, Data: frame})
	must(r.t, err)
	switch {
	case r.sw.Totals().Drops["ingress"] > dropped:
		return "drop"
	case len(out) == 0 || out[0].Port == 257:
		return "host"
	case !bytes.Equal(out[0].Data[6:12], station(int(out[0].Port), 1)) || int(out[0].Data[4]) != int(out[0].Port):
		return fmt.Sprintf("port %d, with the addresses %x", out[0].Port, out[0].Data[:12])
	}
	return fmt.Sprintf("%d.%d", out[0].Port, out[0].Data[5])
}

// fates returns how many of that many flows to an address meet each fate.
func (r *router) fates(dst netip.Addr, flows int) map[string]int {
	counts := map[string]int{}
	for port := range flows {
		counts[r.fate(udp(dst, uint16(1000+port), 100))]++
	}
	return counts
}

// expect waits until flows to an address meet those fates and no others.
func (r *router) expect(dst string, want ...string) {
	r.t.Helper()
	r.eventually(func() string {
		got := r.fates(netip.MustParseAddr(dst), 40)
		all := len(got) == len(want)
		for _, fate := range want {
			all = all && got[fate] > 0
		}
		if all {
			return ""
		}
		return fmt.Sprintf("%s goes to %v, want %v", dst, got, want)
	})
}
