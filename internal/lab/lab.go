// Package lab builds small networks out of namespaces and veth pairs, for tests, benchmarks and
// the demo. It runs no other program and never touches the machine's own network.
//
// Its namespaces have no names: only descriptors keep them alive. So the kernel removes them, with
// all their interfaces, however the process ends.
package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
)

// Lab is a set of namespaces that are closed together.
type Lab struct {
	// Switch is the namespace for the device under test. It holds the far end of each host's wire.
	Switch *Namespace
	all    []*Namespace
}

// New makes a lab with only the switch's namespace in it.
func New() (*Lab, error) {
	l := new(Lab)
	var err error
	if l.Switch, err = l.NewNamespace(); err != nil {
		return nil, err
	}
	return l, nil
}

// Close lets go of every namespace.
func (l *Lab) Close() error {
	var errs []error
	for _, n := range l.all {
		errs = append(errs, n.close())
	}
	l.all = nil
	return errors.Join(errs...)
}

// RouterHosts adds the two hosts that the entries of examples/router describe: 10.0.1.1 on the
// switch's interface "p1", and 10.0.2.1 on "p2".
func (l *Lab) RouterHosts(w Wire) (h1, h2 *Host, err error) {
	var hosts [2]*Host
	for i := range hosts {
		config := RouterHost(byte(i + 1))
		config.Wire = w
		hosts[i], err = l.AddHost(config)
		if err != nil {
			return nil, nil, err
		}
	}
	return hosts[0], hosts[1], nil
}

// RouterHost describes the host on port n of examples/router.
func RouterHost(n byte) HostConfig {
	return HostConfig{
		Port:       fmt.Sprint("p", n),
		MAC:        net.HardwareAddr{2, 0, 0, 0, 0, n},
		Addresses:  []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, n, 1}), 24)},
		Gateway:    netip.AddrFrom4([4]byte{10, 0, n, 254}),
		GatewayMAC: net.HardwareAddr{2, 0, 0, 0, n, 0xfe},
	}
}

// T is the part of testing.TB that the lab uses. Binaries link the lab, and should not link testing.
type T interface {
	Helper()
	Skip(args ...any)
	Fatal(args ...any)
	Cleanup(func())
}

// Require skips the test without root, or fails it if CI is true.
func Require(t T) {
	t.Helper()
	if os.Geteuid() == 0 {
		return
	}
	const why = "this test builds network namespaces, so it needs root"
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// ForTest calls Require and returns a lab that is closed when the test ends.
func ForTest(t T) *Lab {
	t.Helper()
	Require(t)
	l, err := New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}
