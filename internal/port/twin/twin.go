// Package twin is a host port: a tap through which Linux's own stack uses one of the switch's links.
// What the program sends to the twin, Linux receives, up to a limit. What Linux sends, the engine
// passes to the link.
package twin

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/bmx-switch/bmx/internal/drop"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/tap"
)

// Kind is a twin's prefix for port_add, its mode, and the kind of its parcels.
const Kind = "host"

// DefaultRate is the packets a second of each class that reach Linux. At that rate one class takes a
// few per cent of a worker.
const DefaultRate = 10_000

// Port is the twin of another port.
type Port struct {
	*tap.Port
	link    uint32
	limiter *limiter
	inUse   bool // Linux may have made addresses for it that others rely on
}

// Open takes PORT:NAME, and makes the interface NAME as the twin of that port.
func Open(text string, log func(line string)) (*Port, error) {
	number, name, _ := strings.Cut(text, ":")
	link, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return nil, fmt.Errorf("%q is no host port; write %s:PORT:NAME", text, Kind)
	}
	t, err := tap.Open(name, tap.Options{Log: log})
	if err != nil {
		return nil, err
	}
	return &Port{Port: t, link: uint32(link), limiter: newLimiter(DefaultRate)}, nil
}

// SetRate replaces DefaultRate.
func (p *Port) SetRate(perSecond int) { p.limiter.setRate(perSecond) }

// Interface describes the tap, in the namespace where it is now.
func (p *Port) Interface() (attrs netlink.LinkAttrs, err error) {
	err = p.WithLink(func(link netlink.Link) error {
		attrs = *link.Attrs()
		return nil
	})
	return attrs, err
}

// Resemble gives the twin its link's address, MTU and carrier. An empty address or an MTU of 0 stays as
// it is. One goroutine at a time calls it.
func (p *Port) Resemble(mac net.HardwareAddr, mtu int, carrier bool) error {
	before, err := p.Interface()
	if err != nil {
		return err
	}
	if len(mac) == 0 {
		mac = nil
	}
	err = errors.Join(p.Configure(mac, mtu), p.SetCarrier(carrier))
	if !p.inUse && mac != nil && !bytes.Equal(mac, before.HardwareAddr) {
		// Linux has made a link-local address of the random one that the tap began with, and makes another
		// only when the interface comes up.
		err = errors.Join(err, p.WithLink(netlink.LinkSetDown), p.WithLink(netlink.LinkSetUp))
	}
	p.inUse = true
	// Asking for the interface makes Linux act on its carrier now, and not up to a second later.
	_, asked := p.Interface()
	return errors.Join(err, asked)
}

// Link implements packet.Twin.
func (p *Port) Link() uint32 { return p.link }

// Info describes the port now.
func (p *Port) Info() packet.PortInfo {
	info := p.Port.Info()
	info.Mode = Kind
	return info
}

// Attach starts the port.
func (p *Port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	overLimit, err := drop.Named("host_limit")
	if err != nil {
		return nil, err
	}
	endpoints, err := p.Port.Attach(a)
	for i, e := range endpoints {
		endpoints[i] = &endpoint{Endpoint: e, limiter: p.limiter, overLimit: overLimit}
	}
	return endpoints, err
}

var epoch = time.Now()

type endpoint struct {
	packet.Endpoint
	limiter   *limiter
	overLimit drop.Reason
	admitted  packet.Array
}

func (e *endpoint) Receive(c *packet.Cache, dst []packet.Packet) int {
	n := e.Endpoint.Receive(c, dst)
	for _, p := range dst[:n] {
		e.limiter.learn(p.Bytes())
	}
	return n
}

func (e *endpoint) Transmit(c *packet.Cache, pkts []packet.Packet, lost func(packet.Packet, drop.Reason)) {
	now, admitted := int64(time.Since(epoch)), e.admitted[:0]
	for _, p := range pkts {
		if e.limiter.admit(p.Bytes(), now) {
			admitted = append(admitted, p)
		} else {
			lost(p, e.overLimit)
			c.Free(p.Frame)
		}
	}
	if len(admitted) > 0 {
		e.Endpoint.Transmit(c, admitted, lost)
	}
}
