package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"
)

// work is what is done to the switch. Each field belongs to one activity.
type work struct {
	*rig
	steady                         [2]uint64 // packets that each host of the steady pair has sent, and the other received
	updates, swaps, flaps, clients int
}

// burst is few enough packets that no ring or queue can overflow, so any loss is the switch's fault.
const burst = 24

// exchange sends a numbered burst each way between the steady pair, and waits for all of it, in order.
func (w *work) exchange() error {
	packet := make([]byte, 1400)
	for from := range 2 {
		for i := range uint64(burst) {
			binary.BigEndian.PutUint64(packet, w.steady[from]+i)
			if _, err := w.sockets[from].WriteToUDPAddrPort(packet[:8+rand.IntN(len(packet)-8)], hostAddr(ports[1-from])); err != nil {
				return err
			}
		}
	}
	for from := range 2 {
		to := w.sockets[1-from]
		if err := to.SetReadDeadline(time.Now().Add(patience)); err != nil {
			return err
		}
		for range burst {
			if _, err := to.Read(packet); err != nil {
				return fmt.Errorf("packet %d from port %d is lost: %w", w.steady[from], ports[from], err)
			}
			if got := binary.BigEndian.Uint64(packet); got != w.steady[from] {
				return fmt.Errorf("packet %d from port %d came in place of %d", got, ports[from], w.steady[from])
			}
			w.steady[from]++
		}
	}
	return nil
}

// spray sends towards the flapping link: to its host, and to the routes that come and go.
func (w *work) spray() error {
	for i := range 8 {
		to := hostAddr(ports[3])
		if i > 0 {
			to = netip.AddrPortFrom(churnedAddr(), to.Port())
		}
		if _, err := w.sockets[2].WriteToUDPAddrPort([]byte("spray"), to); err != nil {
			return err
		}
	}
	return nil
}

// churnedAddr returns an address in 10.128.0.0/9, which no host has.
func churnedAddr() netip.Addr {
	return netip.AddrFrom4([4]byte{10, 128 | byte(rand.Uint32()), byte(rand.Uint32()), byte(rand.Uint32())})
}

// flap takes the last link down for a moment, and waits until it carries packets again.
func (w *work) flap() error {
	name := portName(ports[3])
	if err := w.lab.Switch.SetUp(name, false); err != nil {
		return err
	}
	time.Sleep(rand.N(200 * time.Millisecond))
	if err := w.lab.Switch.SetUp(name, true); err != nil {
		return err
	}
	w.flaps++
	want, got := fmt.Sprint("flap ", w.flaps), make([]byte, 64)
	return eventually(func() error {
		if _, err := w.sockets[2].WriteToUDPAddrPort([]byte(want), hostAddr(ports[3])); err != nil {
			return err
		}
		if err := w.sockets[3].SetReadDeadline(time.Now().Add(100 * time.Millisecond)); err != nil {
			return err
		}
		for {
			if n, err := w.sockets[3].Read(got); err != nil {
				return fmt.Errorf("%s has not come back: %w", name, err)
			} else if string(got[:n]) == want {
				return nil
			}
		}
	})
}
