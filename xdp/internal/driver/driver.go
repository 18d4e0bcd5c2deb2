// Package driver knows what Linux's NIC drivers ask of AF_XDP and do not say. Some accept a socket
// and then lose or cut frames, so trying a mode does not show that it works. The package makes no
// system call, and a port and the doctor both ask it, so that they agree.
package driver

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
)

// limits is what a driver's source shows.
type limits struct {
	// In zero-copy the NIC's receive buffer is what a chunk leaves, rounded down to a multiple of unit,
	// and a frame fills at most chain of them. chain is 0 if the driver has no zero-copy.
	unit, chain int
	// sendsRunts says that frames shorter than a wire allows leave as they are.
	sendsRunts bool
	// nativeMTU is the highest MTU at which it runs an XDP program, or 0 if that depends on the kernel.
	nativeMTU int
	// takesQueues says that it runs an XDP program only while half of its queues are unused.
	takesQueues bool
	// hidesXDP says that it reports no XDP at all while it merges received packets.
	hidesXDP bool
}

var drivers = map[string]limits{
	// igb_setup_srrctl and its twins count in KiB. ixgbe does so on the 82599.
	"igb":   {unit: 1024, chain: 1, nativeMTU: 3046},
	"igc":   {unit: 1024, chain: 1, nativeMTU: 1500},
	"ixgbe": {unit: 1024, chain: 1},
	// i40e_configure_rx_ring drops what is longer than its chain. ice has ICE_MAX_CHAINED_RX_BUFS.
	"i40e":       {unit: 128, chain: 5},
	"ice":        {unit: 128, chain: 5},
	"mlx5_core":  {unit: 128, chain: 1, hidesXDP: true},
	"virtio_net": {unit: 128, chain: 1, sendsRunts: true},
	"ena":        {nativeMTU: 3498, takesQueues: true},
}

// unknown is the worst of each limit that a driver does not enforce itself.
var unknown = limits{unit: 1024, chain: 5}

// Abilities is what a driver says that it can do with XDP.
type Abilities struct {
	Known                      bool // Linux asks drivers from 6.3
	Native, ZeroCopy           bool
	NativeJumbo, ZeroCopyJumbo bool
}

// NIC is what can be learnt of an interface without disturbing it.
type NIC struct {
	Driver            string
	Says              Abilities
	MTU               int
	Queues, MaxQueues int
	Merges            bool // LRO or hardware GRO is on, which a port turns off
	BypassesDMA       bool // a virtio device without VIRTIO_F_ACCESS_PLATFORM
}

func (n NIC) limits() limits {
	if l, known := drivers[n.Driver]; known {
		return l
	}
	return unknown
}

// says returns the driver's word, or what it may be able to do if its word cannot be had.
func (n NIC) says() Abilities {
	l := n.limits()
	if n.Says.Known && (!l.hidesXDP || !n.Merges) {
		return n.Says
	}
	return Abilities{Native: true, NativeJumbo: true, ZeroCopy: l.chain > 0, ZeroCopyJumbo: l.chain > 1}
}

// MinFrame returns the length to which frames must be padded in zero-copy. There the Intel drivers
// pass on frames of under 17 bytes, which their NICs cannot send, and mlx5 drops those under 18.
func (n NIC) MinFrame() int {
	const onWire = 60
	if n.limits().sendsRunts {
		return 0
	}
	return onWire
}

// LongestFrame returns the longest frame that arrives whole in zero-copy, with chunks of that size.
func (n NIC) LongestFrame(chunk int, multiBuffer bool) int {
	const sharedInfo = 320 // newer kernels keep a struct skb_shared_info at the end of each buffer of a chain
	l := n.limits()
	if l.chain == 0 {
		return 0
	}
	if !multiBuffer {
		return (chunk - packet.Headroom) / l.unit * l.unit
	}
	return (chunk - packet.Headroom - sharedInfo) / l.unit * l.unit * l.chain
}

// NoZeroCopy returns why the interface has no zero-copy at any MTU, or nil.
func (n NIC) NoZeroCopy() error {
	switch {
	case !n.says().ZeroCopy:
		return fmt.Errorf("the %s driver of this kernel has none", n.Driver)
	case n.BypassesDMA:
		return errors.New("virtio_net has it only on a device with iommu_platform=on")
	}
	return nil
}

// Refuses returns why a mode would not work, or nil if it should.
func (n NIC) Refuses(m mode.Mode) error {
	if !m.Native {
		return nil
	}
	if err := n.refusesNative(); err != nil || !m.ZeroCopy {
		return err
	}
	if err := n.NoZeroCopy(); err != nil {
		return err
	}
	const overhead = 14 + 2*4 + 4 // the header, two tags and the CRC
	if m.MultiBuffer && !n.says().ZeroCopyJumbo || n.MTU+overhead > n.LongestFrame(packet.PageChunkSize, m.MultiBuffer) {
		return fmt.Errorf("the %s driver has none at an MTU of %d: use 1500", n.Driver, n.MTU)
	}
	return nil
}

func (n NIC) refusesNative() error {
	const onePage = 3498 // the highest MTU of most drivers that take one buffer for a frame
	l, says := n.limits(), n.says()
	switch {
	case l.nativeMTU != 0 && n.MTU > l.nativeMTU, says.Native && !says.NativeJumbo && n.MTU > onePage:
		return fmt.Errorf("the %s driver runs no XDP program at an MTU of %d: use 1500", n.Driver, n.MTU)
	case l.takesQueues && 2*n.Queues > n.MaxQueues:
		return fmt.Errorf("the %s driver needs half of its queues for XDP: ethtool -L IFACE combined %d", n.Driver, max(1, n.MaxQueues/2))
	case !says.Native:
		return fmt.Errorf("the %s driver of this kernel runs no XDP program", n.Driver)
	}
	return nil
}
