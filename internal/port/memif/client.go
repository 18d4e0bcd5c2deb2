package memif

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"net"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	defaultRingSize = 1024
	bufferSize      = 2048 // what DPDK's server assumes
	// Buffers a power of two apart would put every packet of a batch in one cache set.
	bufferStride = bufferSize + 64
	// retryTime is how often a client looks for its server.
	retryTime = 100 * time.Millisecond
)

// dialServer returns a session with the server.
func (p *Port) dialServer(ctx context.Context) (*session, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(time.Until(p.dialled.Add(retryTime))):
	}
	p.dialled = time.Now()
	conn, err := new(net.Dialer).DialContext(ctx, network, p.socket)
	if err != nil {
		return nil, fmt.Errorf("%w; trying until it is there", err)
	}
	s := &session{channel: channel{conn.(*net.UnixConn)}}
	return s.shakeHands(ctx, func() error { return s.offerLayout(p) })
}

// offerLayout is the client's side of the handshake.
func (s *session) offerLayout(p *Port) error {
	var limits helloBody
	if err := s.expect(kindHello, &limits); err != nil {
		return err
	}
	if limits.MinVersion > version || limits.MaxVersion < version {
		return fmt.Errorf("it speaks memif %d.%d, and bmx speaks 2.0", limits.MaxVersion>>8, limits.MaxVersion&0xff)
	}
	s.Peer = peerText(limits.Name[:])
	if err := s.makeMemory(p.options, limits); err != nil {
		return fmt.Errorf("making the shared memory: %w", err)
	}
	err := s.request(kindInit, initBody{Version: version, ID: p.options.ID, Secret: p.secret, Name: ownName})
	if err == nil {
		err = s.request(kindAddRegion, addRegionBody{Size: s.Regions[0].Size}, s.Regions[0].fd)
	}
	for flags, rings := range [][]ringLayout{ringToServer: s.ToServer, 0: s.ToClient} {
		for i := 0; i < len(rings) && err == nil; i++ {
			r := rings[i]
			err = s.request(kindAddRing, addRingBody{Flags: uint16(flags), Index: uint16(i), Offset: r.Offset, Log2Size: r.Log2Size}, r.fd)
		}
	}
	if err == nil {
		err = s.send(kindConnect, ownName)
	}
	if err == nil {
		err = s.expect(kindConnected, nil)
	}
	// Only now, since DPDK clears the indexes as it connects.
	for i := 0; i < len(s.receive) && err == nil; i++ {
		q := s.receive[i]
		q.next = -q.size // as if every entry had just been emptied
		q.giveBack(0)
	}
	return err
}

func (s *session) request(k kind, body any, fds ...int) error {
	if err := s.send(k, body, fds...); err != nil {
		return err
	}
	return s.expect(kindAck, nil)
}

// makeMemory makes one region, in which each ring is followed by a buffer for each of its entries.
func (s *session) makeMemory(o Options, limits helloBody) error {
	log2Size := min(uint8(bits.Len(uint(cmp.Or(o.RingSize, defaultRingSize)))-1), limits.MaxLog2RingSize)
	fd, err := unix.MemfdCreate("bmx-memif", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return err
	}
	s.Regions = []regionLayout{{fd: fd}}
	size := &s.Regions[0].Size
	addRings := func(rings *[]ringLayout, highestIndex uint16) error {
		for range min(max(1, o.Queues), int(highestIndex)+1) {
			bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
			if err != nil {
				return err
			}
			*rings = append(*rings, ringLayout{Offset: uint32(*size), Log2Size: log2Size, fd: bell})
			*size += (ringHeaderSize + (descriptorSize+bufferStride)<<log2Size + 63) &^ 63
		}
		return nil
	}
	if err := cmp.Or(addRings(&s.ToServer, limits.MaxToServer), addRings(&s.ToClient, limits.MaxToClient)); err != nil {
		return err
	}
	if *size > maxRegionSize {
		return fmt.Errorf("it would take %d MB, and a region has at most 4096: ask for fewer queues or shorter rings", *size>>20)
	}
	if err := unix.Ftruncate(fd, int64(*size)); err != nil {
		return err
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK); err != nil {
		return err
	}
	if err := s.mapLayout(true); err != nil {
		return err
	}
	for _, q := range slices.Concat(s.receive, s.transmit) {
		q.header.cookie = cookie
	}
	return nil
}
