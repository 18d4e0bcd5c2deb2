package lab

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"
)

// TCP sends size bytes to the address addr of another host, checks that they all arrive unchanged,
// and returns how long that took.
func (h *Host) TCP(ctx context.Context, to *Host, addr netip.Addr, size int) (time.Duration, error) {
	var listener net.Listener
	err := to.Do(func() (err error) {
		listener, err = net.Listen("tcp", netip.AddrPortFrom(addr, 0).String())
		return err
	})
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()

	var sender net.Conn
	err = h.Do(func() (err error) {
		sender, err = new(net.Dialer).DialContext(ctx, "tcp", listener.Addr().String())
		return err
	})
	if err != nil {
		return 0, err
	}
	defer sender.Close()
	receiver, err := listener.Accept()
	if err != nil {
		return 0, cmp.Or(ctx.Err(), err)
	}
	defer receiver.Close()
	defer context.AfterFunc(ctx, func() { _ = receiver.Close() })()

	block := make([]byte, 100_003) // a prime, so that no segment boundary repeats
	_, _ = rand.Read(block)
	start := time.Now()
	go func() {
		for left := size; left > 0; left -= len(block) {
			if _, err := sender.Write(block[:min(left, len(block))]); err != nil {
				return // the reader reports what is missing
			}
		}
	}()
	if err := expectRepeated(receiver, block, size); err != nil {
		return 0, fmt.Errorf("TCP to %s: %w", addr, errors.Join(ctx.Err(), err))
	}
	return time.Since(start), nil
}

func expectRepeated(r io.Reader, block []byte, size int) error {
	got := make([]byte, len(block))
	for done := 0; done < size; done += len(block) {
		want := block[:min(size-done, len(block))]
		if n, err := io.ReadFull(r, got[:len(want)]); err != nil {
			return fmt.Errorf("%d of %d bytes arrived: %w", done+n, size, err)
		}
		if !bytes.Equal(got[:len(want)], want) {
			return fmt.Errorf("the data changed after byte %d", done)
		}
	}
	return nil
}

// UDP sends a datagram of size bytes to the address addr of another host until it arrives unchanged.
// It gives up when ctx ends.
func (h *Host) UDP(ctx context.Context, to *Host, addr netip.Addr, size int) error {
	receiver, err := to.ListenUDP(netip.AddrPortFrom(addr, 0))
	if err != nil {
		return err
	}
	defer receiver.Close()
	sender, err := h.DialUDP(receiver.LocalAddr().(*net.UDPAddr).AddrPort())
	if err != nil {
		return err
	}
	defer sender.Close()

	data, got := make([]byte, size), make([]byte, size+1)
	_, _ = rand.Read(data)
	for ctx.Err() == nil {
		_, _ = sender.Write(data) // a link that is down may come back
		_ = receiver.SetDeadline(time.Now().Add(resendAfter))
		if n, err := receiver.Read(got); err == nil {
			if !bytes.Equal(got[:n], data) {
				return fmt.Errorf("UDP to %s: the data changed", addr)
			}
			return nil
		}
	}
	return fmt.Errorf("UDP to %s: nothing arrived: %w", addr, ctx.Err())
}

// ListenUDP opens a UDP socket in the namespace.
func (n *Namespace) ListenUDP(at netip.AddrPort) (conn *net.UDPConn, err error) {
	err = n.Do(func() error { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at)); return err })
	return conn, err
}

// DialUDP opens a connected UDP socket in the namespace.
func (n *Namespace) DialUDP(to netip.AddrPort) (conn *net.UDPConn, err error) {
	err = n.Do(func() error { conn, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)); return err })
	return conn, err
}
