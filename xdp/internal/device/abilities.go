package device

import (
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Abilities is what a driver says that it can do with XDP.
type Abilities struct {
	Native, ZeroCopy           bool
	NativeJumbo, ZeroCopyJumbo bool
}

// Abilities asks about the interface with that index, without disturbing it. Linux answers from 6.3.
func (d *Device) Abilities(ifindex int) (a Abilities, err error) {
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
			a.Native = features&basic != 0 && features&redirect != 0
			a.ZeroCopy, a.NativeJumbo = features&zeroCopy != 0, features&scatter != 0
		case attrSegs:
			a.ZeroCopyJumbo = nl.NativeEndian().Uint32(attr.Value) > 1
		}
	}
	return a, err
}
