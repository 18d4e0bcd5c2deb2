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
	steady                           [2]uint64 // packets that each host of the steady pair has sent, and the other received
	updates, swaps, flaps, clients   int
	reloads, takeOvers, polls, peers int

	takingOver bool // in this round
	// inherited is, by account, what the hosts counted before the switch's present process did.
	inherited map[string]float64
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
	return w.awaitPath(2, 3, fmt.Sprint("flap ", w.flaps))
}

// awaitPath sends a text from one host to another until it arrives.
func (w *work) awaitPath(from, to int, text string) error {
	got := make([]byte, 64)
	return eventually(func() error {
		if _, err := w.sockets[from].WriteToUDPAddrPort([]byte(text), hostAddr(ports[to])); err != nil {
			return err
		}
		if err := w.sockets[to].SetReadDeadline(time.Now().Add(100 * time.Millisecond)); err != nil {
			return err
		}
		for {
			if n, err := w.sockets[to].Read(got); err != nil {
				return fmt.Errorf("%s does not reach port %d: %w", text, ports[to], err)
			} else if string(got[:n]) == text {
				return nil
			}
		}
	})
}
