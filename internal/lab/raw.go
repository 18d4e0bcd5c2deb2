package lab

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/internal/port/offload"
)

// Raw sends and receives whole Ethernet frames on an interface. One goroutine may receive at a time.
type Raw struct {
	file   *os.File
	buffer []byte
	header int // the bytes before each frame
}

// Raw opens a packet socket that sees every frame that arrives on the interface.
func (n *Namespace) Raw(iface string) (*Raw, error) { return n.raw(iface, 0) }

// RawWithOffloads is Raw with an offload.Header before each frame, which may be a super-packet.
func (n *Namespace) RawWithOffloads(iface string) (*Raw, error) {
	return n.raw(iface, offload.HeaderSize)
}

func (n *Namespace) raw(iface string, header int) (*Raw, error) {
	link, err := n.Link(iface)
	if err != nil {
		return nil, err
	}
	var fd int
	err = n.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("packet socket on %s: %w", iface, err)
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20) // the default will do for most
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = cmp.Or(
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, min(header, 1)),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}),
	)
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("packet socket on %s: %w", iface, err)
	}
	return &Raw{file: os.NewFile(uintptr(fd), iface), buffer: make([]byte, 1<<17), header: header}, nil
}

// Close closes the socket.
func (r *Raw) Close() error { return r.file.Close() }

// Send sends one frame.
func (r *Raw) Send(frame []byte) error {
	_, err := r.file.Write(frame)
	return err
}

// Receive returns the next frame as it was on the wire, VLAN tag included.
func (r *Raw) Receive(ctx context.Context) ([]byte, error) {
	conn, err := r.file.SyscallConn()
	if err != nil {
		return nil, err
	}
	var control [64]byte
	var n, controlLen int
	for ctx.Err() == nil {
		_ = r.file.SetReadDeadline(time.Now().Add(20 * time.Millisecond))
		waited := conn.Read(func(fd uintptr) bool {
			n, controlLen, _, _, err = unix.Recvmsg(int(fd), r.buffer, control[:], 0)
			return !errors.Is(err, unix.EAGAIN)
		})
		if os.IsTimeout(waited) {
			continue
		}
		if err := cmp.Or(waited, err); err != nil {
			return nil, err
		}
		return r.withTag(slices.Clone(r.buffer[:n]), control[unix.CmsgLen(0):controlLen]), nil
	}
	return nil, fmt.Errorf("no frame on %s: %w", r.file.Name(), ctx.Err())
}

// withTag puts back the VLAN tag that the kernel moved into a tpacket_auxdata.
func (r *Raw) withTag(frame, auxdata []byte) []byte {
	var aux unix.TpacketAuxdata
	if _, err := binary.Decode(auxdata, binary.NativeEndian, &aux); err != nil || aux.Status&unix.TP_STATUS_VLAN_VALID == 0 {
		return frame
	}
	if r.header != 0 {
		h := offload.ReadHeader(frame)
		h.ChecksumStart += 4
		h.Put(frame)
	}
	return slices.Insert(frame, r.header+12, byte(aux.Vlan_tpid>>8), byte(aux.Vlan_tpid), byte(aux.Vlan_tci>>8), byte(aux.Vlan_tci))
}

// UDPFrame returns the shortest frame that the host would send to its gateway for an IPv4 address.
func (h *Host) UDPFrame(to netip.Addr) []byte {
	const size, discard = 60, 9
	ip := slices.Concat([]byte{0x45, 0, 0, size - 14, 0, 0, 0, 0, 64, unix.IPPROTO_UDP, 0, 0}, h.Addr().AsSlice(), to.AsSlice())
	binary.BigEndian.PutUint16(ip[10:], Checksum(ip))
	frame := make([]byte, size)
	copy(frame, slices.Concat([]byte(h.GatewayMAC), h.MAC, []byte{8, 0}, ip, []byte{0, discard, 0, discard, 0, size - 34}))
	return frame
}
