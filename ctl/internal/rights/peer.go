package rights

import (
	"net"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// unknownUser is also what chown takes for "no change".
const unknownUser = -1

// peerUser returns the user at the other end of a connection, if that is on this machine and still open.
func peerUser(conn net.Conn) int {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return unknownUser
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return unknownUser
	}
	uid := unknownUser
	_ = raw.Control(func(fd uintptr) { // a closed connection leaves the user unknown
		switch local := conn.LocalAddr().(type) {
		case *net.UnixAddr:
			uid = unixPeerUser(int(fd))
		case *net.TCPAddr:
			uid = tcpPeerUser(int(fd), local, conn.RemoteAddr().(*net.TCPAddr))
		}
	})
	return uid
}

func unixPeerUser(fd int) int {
	credentials, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return unknownUser
	}
	return int(credentials.Uid)
}

// tcpPeerUser looks among the kernel's sockets for the one whose addresses mirror ours.
func tcpPeerUser(fd int, local, remote *net.TCPAddr) int {
	var own unix.Stat_t
	if unix.Fstat(fd, &own) != nil {
		return unknownUser
	}
	uid, ownListed := unknownUser, false
	// Either end may hold an IPv4 address in an IPv6 socket.
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		sockets, _ := netlink.SocketDiagTCP(family) // a short list can only leave the user unknown
		for _, s := range sockets {
			ownListed = ownListed || joins(s, local, remote) && s.INode == uint32(own.Ino)
			// A socket that its process has closed has no inode, and may be listed as root's.
			if joins(s, remote, local) && s.INode != 0 && s.State != netlink.TCP_SYN_SENT {
				uid = int(s.UID)
			}
		}
	}
	// Without our end, the list is another network namespace's, or the addresses have been used again.
	if !ownListed {
		return unknownUser
	}
	return uid
}

func joins(s *netlink.Socket, from, to *net.TCPAddr) bool {
	return int(s.ID.SourcePort) == from.Port && int(s.ID.DestinationPort) == to.Port &&
		s.ID.Source.Equal(from.IP) && s.ID.Destination.Equal(to.IP)
}
