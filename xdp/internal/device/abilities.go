package device

import (
	"cmp"
	"errors"
	"os"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/xdp/internal/driver"
)

// The features by which a driver joins received frames, and takes VLAN tags out of them.
var (
	Merging      = []string{"rx-lro", "rx-gro-hw"}
	TagStripping = []string{"rx-vlan-hw-parse", "rx-vlan-stag-hw-parse"}
)

// NIC learns what it can of the interface without disturbing it.
func (d *Device) NIC(s State) driver.NIC {
	n := driver.NIC{Driver: cmp.Or(d.Driver(), s.Kind), MTU: s.MTU, Queues: s.RxQueues, MaxQueues: d.MaxQueues()}
	if !s.Hardware() {
		n.Says = driver.Abilities{Known: true, Native: s.ToHost(), NativeJumbo: true}
		return n
	}
	n.Says, _ = d.abilities(s.Index) // Known says whether it answered
	merging, _ := d.Active(Merging...)
	n.Merges = len(merging) > 0
	if n.Driver == "virtio_net" {
		const accessPlatform = 33
		features, _ := os.ReadFile("/sys/class/net/" + d.name + "/device/features") // a digit for each bit
		n.BypassesDMA = len(features) > accessPlatform && features[accessPlatform] == '0'
	}
	return n
}

func (d *Device) abilities(ifindex int) (a driver.Abilities, err error) {
	// From linux/netdev.h.
	const (
		getDevice                          = 1
		attrIndex, attrFeatures, attrSegs  = 1, 3, 4
		basic, redirect, zeroCopy, scatter = 1 << 0, 1 << 1, 1 << 3, 1 << 5
	)
	var replies [][]byte
	err = d.Within(func() error {
		family, err := netlink.GenlFamilyGet("netdev")
		if err != nil {
			return err
		}
		request := nl.NewNetlinkRequest(int(family.ID), 0)
		request.AddRawData([]byte{getDevice, 1, 0, 0})
		request.AddRawData(nl.NewRtAttr(attrIndex, nl.Uint32Attr(uint32(ifindex))).Serialize())
		replies, err = request.Execute(unix.NETLINK_GENERIC, 0)
		return err
	})
	if err != nil || len(replies) == 0 {
		return a, errors.Join(errors.ErrUnsupported, err)
	}
	attrs, err := nl.ParseRouteAttr(replies[0][nl.SizeofGenlmsg:])
	for _, attr := range attrs {
		switch attr.Attr.Type {
		case attrFeatures:
			features := nl.NativeEndian().Uint64(attr.Value)
			a.Known = true
			a.Native = features&basic != 0 && features&redirect != 0
			a.ZeroCopy, a.NativeJumbo = features&zeroCopy != 0, features&scatter != 0
		case attrSegs:
			a.ZeroCopyJumbo = nl.NativeEndian().Uint32(attr.Value) > 1
		}
	}
	return a, err
}
