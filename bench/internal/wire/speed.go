package wire

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// LinkSpeed returns the bits a second that an interface reports, or 0 if it reports none. It asks
// the kernel, because /sys may belong to another network namespace.
func LinkSpeed(name string) float64 {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	// These are struct ethtool_cmd and struct ifreq, at their full sizes.
	settings := struct {
		command   uint32
		_         [8]byte
		speedLow  uint16
		_         [14]byte
		speedHigh uint16
		_         [14]byte
	}{command: unix.ETHTOOL_GSET}
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: unsafe.Pointer(&settings)}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	megabits := int32(uint32(settings.speedHigh)<<16 | uint32(settings.speedLow))
	if errno != 0 || megabits < 0 {
		return 0
	}
	return float64(megabits) * 1e6
}
