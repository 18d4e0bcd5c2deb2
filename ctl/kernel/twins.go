package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/bmx-switch/bmx/ctl/kernel/internal/mirror"
	"github.com/bmx-switch/bmx/internal/port/namespace"
	"github.com/bmx-switch/bmx/internal/port/twin"
)

// findTwins looks for the switch's host ports.
func (f *Follower) findTwins() {
	f.twins = map[uint32]*twin.Port{}
	for _, status := range f.device.Engine().Ports() {
		if port, isTwin := f.device.Engine().Port(status.Number).(*twin.Port); isTwin {
			f.twins[status.Number] = port
		}
	}
}

// lookAtTwins asks the kernel how each host port is now.
func (f *Follower) lookAtTwins() (list []mirror.Twin) {
	for number, port := range f.twins {
		there, err := port.Interface()
		if err != nil {
			continue // it is being made again
		}
		link, err := f.conn.Link(int32(there.Index))
		switch {
		case err != nil || link.Name != there.Name || !bytes.Equal(link.MAC[:], there.HardwareAddr):
			f.warnOnce(fmt.Sprintf("host port %d is in another network namespace, so its routes are not followed", number))
		case max(number, port.Link()) > mirror.MaxPort:
			f.warnOnce(fmt.Sprintf("host port %d is beyond the tables' highest port, %d; choose a lower --host-ports", number, mirror.MaxPort))
		default:
			list = append(list, mirror.Twin{Link: link, Port: port.Link(), HostPort: number})
			if !f.prepared[link.Index] {
				f.prepared[link.Index] = true
				f.makeRouter(link.Name)
			}
		}
	}
	return list
}

// routerSettings make Linux treat an interface as the tables do: it forwards, passes over routes whose
// link is down, and takes no routes from redirects, which are not announced, or from advertisements.
var routerSettings = []struct{ name, value string }{
	{"ipv4/conf/%s/forwarding", "1"}, {"ipv6/conf/%s/force_forwarding", "1"},
	{"ipv4/conf/%s/ignore_routes_with_linkdown", "1"}, {"ipv6/conf/%s/ignore_routes_with_linkdown", "1"},
	{"ipv4/conf/%s/accept_redirects", "0"}, {"ipv6/conf/%s/accept_redirects", "0"}, {"ipv6/conf/%s/accept_ra", "0"},
}

// makeRouter changes only that interface's settings. Turning on IPv6 forwarding for all, as older kernels
// require, would take away the default route of a host that has it from an advertisement.
func (f *Follower) makeRouter(name string) {
	const folder = "/proc/sys/net/"
	_ = namespace.Within(f.home, func() error { // the sockets were opened there, so it can be entered
		for _, setting := range routerSettings {
			path := fmt.Sprintf(setting.name, name)
			if now, _ := os.ReadFile(folder + path); strings.TrimSpace(string(now)) == setting.value {
				continue
			}
			err := os.WriteFile(folder+path, []byte(setting.value), 0)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				f.warnOnce(fmt.Sprintf("%v; set it with `sysctl -w net/%s=%s`", err, path, setting.value))
			}
		}
		all, _ := os.ReadFile(folder + "ipv6/conf/all/forwarding")
		_, err := os.Stat(folder + "ipv6/conf/all/force_forwarding")
		if err != nil && bytes.HasPrefix(all, []byte("0")) {
			f.warnOnce("before Linux 6.17, routing IPv6 needs `sysctl -w net.ipv6.conf.all.forwarding=1`")
		}
		return nil
	})
}

func (f *Follower) warnOnce(line string) {
	if !f.warned[line] && f.config.Warn != nil {
		f.warned[line] = true
		f.config.Warn(line)
	}
}
