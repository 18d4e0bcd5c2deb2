package xdp

import (
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/tpacket"
)

// prefersPacket reports whether AF_PACKET is the port's first choice. It is on a link to a host, whose
// super-packets XDP would have the kernel cut. An option that only AF_XDP has asks for that.
func prefersPacket(s device.State, o Options) bool {
	return o.IO == AFPacket || o.IO == Auto && s.ToHost() && !o.Copy && !o.Generic && !o.BusyPoll
}

// packetConfig describes one of an interface's AF_PACKET sockets. A link to a host gets one for each
// queue, as far as there are workers.
func (p *Port) packetConfig(s device.State, index int) tpacket.Config {
	c := tpacket.Config{
		Ifindex: s.Index, Index: index, Sockets: 1, MaxFrame: s.MaxFrame(), Finish: !p.options.Verbatim, Lost: &p.lost,
		SharedTx: p.attachment.Workers > 1,
	}
	c.RxSlots, c.TxSlots = p.options.packetSlots()
	if s.ToHost() {
		c.Sockets = min(s.RxQueues, p.attachment.Workers)
	}
	return c
}

func (p *Port) bindPacket(b *binding) error {
	s := b.made
	b.senders = p.packetConfig(s, 0).Sockets
	for index := range b.senders {
		socket, err := tpacket.Open(p.packetConfig(s, index))
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, socket)
		// Whichever mode the port picks by itself on such a link, the packets are the switch's alone.
		if index == 0 && p.options.IO == Auto && prefersPacket(s, p.options) {
			if err := socket.Exclude(s.Index); err != nil {
				p.logf("this machine's network stack gets the port's packets too; keeping them from it takes Linux 6.6, CAP_NET_ADMIN and CAP_BPF (%v)", err)
			}
		}
	}
	return nil
}

// adaptToShaping tells AF_PACKET sockets what the interface's qdiscs do now, and returns how many
// sockets transmit. On a shaped link one does, so that it knows the whole backlog.
func (b *binding) adaptToShaping(s device.State) (senders int) {
	if b.mode.XDP {
		return b.senders
	}
	for _, socket := range b.sockets {
		socket.(*tpacket.Socket).Shape(tpacket.Shaping{Shaped: s.Shaper != "", Rate: s.Rate, Delays: s.Delays})
	}
	if s.Shaper != "" {
		return 1
	}
	return b.senders
}
