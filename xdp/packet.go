package xdp

import (
	"slices"

	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/tpacket"
)

// prefersPacket reports whether AF_PACKET is the port's first choice. It is on a link to a host, whose
// super-packets XDP would have the kernel cut. An option that only AF_XDP has asks for that.
func prefersPacket(s device.State, o Options) bool {
	return o.IO == AFPacket || o.IO == Auto && s.ToHost() && !o.Copy && !o.Generic && !o.BusyPoll
}

// excludesHost reports whether AF_PACKET keeps the packets from this machine's own network stack.
// Whichever mode the port picks by itself on a link to a host, they are the switch's alone.
func (p *Port) excludesHost(s device.State) bool {
	return p.options.IO == Auto && prefersPacket(s, p.options)
}

// preparePacket decides the AF_PACKET sockets. A link to a host gets one for each queue, as far as
// there are workers.
func (p *Port) preparePacket(b *binding) {
	n := 1
	if b.state.ToHost() {
		n = min(b.state.RxQueues, p.attachment.Workers)
	}
	rx, tx := p.options.packetSlots(b.state)
	b.Queues = queueCounts{All: n, Own: n, Busy: n, Senders: n}
	b.Rings = slices.Repeat([]rings{{Rx: rx, Tx: tx}}, n)
}

func (p *Port) packetConfig(b *binding, index int) tpacket.Config {
	return tpacket.Config{
		Ifindex: b.state.Index, Index: index, Sockets: len(b.Rings), MaxFrame: b.state.MaxFrame(),
		RxSlots: b.Rings[index].Rx, TxSlots: b.Rings[index].Tx,
		Finish: !p.options.Verbatim, SharedTx: p.attachment.Workers > 1, Lost: &p.lost,
	}
}

func (p *Port) openPacketSockets(b *binding) error {
	for index := range b.Rings {
		socket, err := tpacket.Open(p.packetConfig(b, index))
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, socket)
		// Not on a tap, whose guest would get one flow's packets and super-packets on different queues.
		if p.excludesHost(b.state) && b.state.Kind == "veth" && index < b.state.TxQueues {
			_ = socket.TakeShortcut(b.state.Index, index) // without it, small packets only cost more
		}
		if index == 0 && p.excludesHost(b.state) {
			if err := socket.Exclude(b.state.Index); err != nil {
				p.logf("this machine's network stack gets the port's packets too; keeping them from it takes Linux 6.6, CAP_NET_ADMIN and CAP_BPF (%v)", err)
			}
		}
	}
	return nil
}

// losesSCTP reports, until givesWayToSCTP has dealt with it, that AF_PACKET has dropped SCTP super-packets.
func (p *Port) losesSCTP() bool {
	b := p.binding
	return !p.sawSCTP && b != nil && !b.mode.XDP && b.sockets[0].(*tpacket.Socket).SawSCTP()
}

// givesWayToSCTP reports whether the port must change to AF_XDP, under which the peer cuts them itself.
func (p *Port) givesWayToSCTP(s device.State) bool {
	if !p.losesSCTP() {
		return false
	}
	const cause, remedy = "AF_PACKET drops the peer's SCTP super-packets", "`ethtool -K PEER tx-sctp-segmentation off`"
	p.sawSCTP = true
	if s.Shaper != "" {
		p.warnf("%s, and AF_XDP would bypass the qdisc: use %s", cause, remedy)
		return false
	}
	p.warnf("%s, so the port changes to AF_XDP, which is slower for TCP; %s avoids that", cause, remedy)
	p.options.Copy = true // see prefersPacket
	return true
}

// adaptToShaping tells AF_PACKET sockets what the interface's qdiscs do now, and returns how many
// sockets transmit. On a shaped link one does, so that it knows the whole backlog.
func (b *binding) adaptToShaping(s device.State) (senders int) {
	if b.mode.XDP {
		return b.Queues.Senders
	}
	for _, socket := range b.sockets {
		socket.(*tpacket.Socket).Shape(tpacket.Shaping{Shaped: s.Shaper != "", Rate: s.Rate, Delays: s.Delays})
	}
	if s.Shaper != "" {
		return 1
	}
	return b.Queues.Senders
}
