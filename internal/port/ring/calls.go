package ring

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls below never block, so they skip the Go scheduler, which would give the worker's
// processor away whenever a batch takes the kernel more than a few microseconds.

// WakeSend tells the kernel to look at a socket's transmit ring.
func WakeSend(fd int) unix.Errno {
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// Receive reads one packet and returns its whole length, even if that is more than len(dst). With
// no dst, it tells the kernel to look at an AF_XDP socket's fill ring.
func Receive(fd int, dst []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(dst))),
		uintptr(len(dst)), unix.MSG_DONTWAIT|unix.MSG_TRUNC, 0, 0)
	return int(n), errno
}

// Read reads one message from a descriptor that does not block.
func Read(fd int, dst []byte) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&dst[0])), uintptr(len(dst)))
	return int(n), errno
}

// Write writes one message, given in pieces, to a descriptor that does not block.
func Write(fd int, pieces []unix.Iovec) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, uintptr(fd), uintptr(unsafe.Pointer(&pieces[0])), uintptr(len(pieces)))
	return errno
}

// ReadPieces reads one message into pieces, from a descriptor that does not block.
func ReadPieces(fd int, pieces []unix.Iovec) unix.Errno {
	_, _, errno := unix.RawSyscall(unix.SYS_READV, uintptr(fd), uintptr(unsafe.Pointer(&pieces[0])), uintptr(len(pieces)))
	return errno
}
