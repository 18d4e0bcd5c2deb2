package device

import (
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ethtool makes a request whose structure is all 32-bit words. The kernel answers in place, and the
// caller has sized the slice for that.
func (d *Device) ethtool(words []uint32) error {
	request := struct {
		name [unix.IFNAMSIZ]byte
		data *uint32
		_    [16]byte
	}{data: &words[0]}
	copy(request.name[:unix.IFNAMSIZ-1], d.name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(d.ioctl), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
}

// Queues returns the numbers of queues in use. A driver that does not say has one each way.
func (d *Device) Queues() (rx, tx int) {
	const rxCount, txCount, combinedCount = 5, 6, 8 // in struct ethtool_channels
	channels := [9]uint32{unix.ETHTOOL_GCHANNELS}
	_ = d.ethtool(channels[:])
	return max(1, int(channels[rxCount]+channels[combinedCount])), max(1, int(channels[txCount]+channels[combinedCount]))
}

// MaxQueues returns the most combined queues that the driver allows, or 0.
func (d *Device) MaxQueues() int {
	const maxCombined = 4
	channels := [9]uint32{unix.ETHTOOL_GCHANNELS}
	_ = d.ethtool(channels[:])
	return int(channels[maxCombined])
}

// RxRing returns the size of the hardware's receive ring and the most that it could be, or zeros.
func (d *Device) RxRing() (size, most int) {
	const rxMax, rxPending = 1, 5 // in struct ethtool_ringparam
	rings := [9]uint32{unix.ETHTOOL_GRINGPARAM}
	_ = d.ethtool(rings[:])
	return int(rings[rxPending]), int(rings[rxMax])
}

// Driver returns the name of the interface's driver, or "".
func (d *Device) Driver() string {
	info, err := unix.IoctlGetEthtoolDrvinfo(d.ioctl, d.name)
	if err != nil {
		return ""
	}
	return unix.ByteSliceToString(info.Driver[:])
}

// featureNames returns the name of each feature bit. Only the names are stable.
func (d *Device) featureNames() ([]string, error) {
	const featureSet, nameWords = 4, 8
	info := []uint32{unix.ETHTOOL_GSSET_INFO, 0, 1 << featureSet, 0, 0}
	if err := d.ethtool(info); err != nil {
		return nil, err
	}
	names := make([]string, info[4])
	table := append([]uint32{unix.ETHTOOL_GSTRINGS, featureSet, info[4]}, make([]uint32, len(names)*nameWords)...)
	if err := d.ethtool(table); err != nil {
		return nil, err
	}
	for i := range names {
		names[i] = unix.ByteSliceToString(unsafe.Slice((*byte)(unsafe.Pointer(&table[3+i*nameWords])), 4*nameWords))
	}
	return names, nil
}

// Active returns those of the named features that are on.
func (d *Device) Active(features ...string) ([]string, error) {
	names, err := d.featureNames()
	if err != nil {
		return nil, err
	}
	const blockWords, active = 4, 2 // struct ethtool_get_features_block
	blocks := (len(names) + 31) / 32
	state := append([]uint32{unix.ETHTOOL_GFEATURES, uint32(blocks)}, make([]uint32, blocks*blockWords)...)
	if err := d.ethtool(state); err != nil {
		return nil, err
	}
	var on []string
	for bit, name := range names {
		if slices.Contains(features, name) && state[2+bit/32*blockWords+active]>>(bit%32)&1 != 0 {
			on = append(on, name)
		}
	}
	return on, nil
}

// Set asks for the named features to be on or off. A driver may keep one as it is.
func (d *Device) Set(on bool, features ...string) error {
	names, err := d.featureNames()
	if err != nil {
		return err
	}
	blocks := (len(names) + 31) / 32
	change := append([]uint32{unix.ETHTOOL_SFEATURES, uint32(blocks)}, make([]uint32, 2*blocks)...)
	for bit, name := range names {
		if block := change[2+bit/32*2:]; slices.Contains(features, name) {
			block[0] |= 1 << (bit % 32)
			if on {
				block[1] |= 1 << (bit % 32)
			}
		}
	}
	return d.ethtool(change)
}
