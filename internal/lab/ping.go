package lab

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// resendAfter is how long Ping and UDP wait for an answer before they try again.
const resendAfter = 200 * time.Millisecond

// Ping sends echo requests with size bytes of data until one is answered with the same data, and
// returns that one's round-trip time. It gives up when ctx ends.
func (h *Host) Ping(ctx context.Context, to netip.Addr, size int) (time.Duration, error) {
	network, request, reply := "ip4:icmp", byte(8), byte(0)
	if to.Is6() {
		network, request, reply = "ip6:ipv6-icmp", 128, 129
	}
	var conn net.PacketConn
	if err := h.Do(func() (err error) { conn, err = net.ListenPacket(network, ""); return err }); err != nil {
		return 0, err
	}
	defer conn.Close()

	const headerSize = 8
	echo, got := make([]byte, headerSize+size), make([]byte, headerSize+size+100)
	sentAt := map[string]time.Time{} // an answer may come after the next request
	for ctx.Err() == nil {
		_, _ = rand.Read(echo)
		copy(echo, []byte{request, 0, 0, 0})
		if to.Is4() { // the kernel sums ICMPv6 itself
			binary.BigEndian.PutUint16(echo[2:], Checksum(echo))
		}
		sent := time.Now()
		sentAt[string(echo[4:])] = sent
		_ = conn.SetDeadline(sent.Add(resendAfter))
		_, _ = conn.WriteTo(echo, &net.IPAddr{IP: to.AsSlice()}) // a link that is down may come back
		for {
			n, _, err := conn.ReadFrom(got)
			if err != nil {
				break
			}
			if asked, ours := sentAt[string(got[4:max(4, n)])]; ours && got[0] == reply {
				return time.Since(asked), nil
			}
		}
	}
	return 0, fmt.Errorf("ping %s: no answer: %w", to, ctx.Err())
}

// Checksum returns the Internet checksum of data.
func Checksum(data []byte) uint16 {
	var sum uint64
	for i, b := range data {
		sum += uint64(b) << (8 * (1 - i&1))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
