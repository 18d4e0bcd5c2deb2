package xdp

import (
	"slices"

	"github.com/bmx-switch/bmx/xdp/internal/device"
)

// keepFramesWhole turns off what would change frames before XDP sees them, and reports whether VLAN
// tags may be stripped all the same.
func (p *Port) keepFramesWhole(b *binding) (stripped bool) {
	// A veth's peer strips them, whatever is set at this end.
	veth := b.state.Kind == "veth"
	if veth && b.mode.Native {
		return true
	}
	on, _ := p.device.Active(slices.Concat(device.Merging, device.TagStripping)...) // no answer means no offloads
	if len(on) == 0 {
		return veth
	}
	if p.device.Set(false, on...) == nil {
		b.TurnedOff = on
	}
	left, _ := p.device.Active(device.TagStripping...)
	return veth || len(left) > 0
}

// steer has the NIC spread its flows over the wanted number of queues, and returns over how many it
// does. A few long rings take a burst better than many short ones, and are quicker to poll.
func (p *Port) steer(b *binding, wanted int) int {
	all := b.Queues.All
	if wanted == all {
		return all
	}
	queues, even := p.device.Spread()
	switch {
	case queues == 0:
		return all
	case !even: // someone has made this table with care
		return min(max(queues, wanted), all)
	case queues == wanted:
		return wanted
	case p.device.SetSpread(wanted) != nil:
		return all
	}
	b.SteeredFrom = queues
	return wanted
}

// restoreSettings undoes keepFramesWhole and steer.
func (p *Port) restoreSettings(b *binding) {
	if len(b.TurnedOff) == 0 && b.SteeredFrom == 0 {
		return
	}
	if now, err := p.device.State(); err != nil || now.Index != b.state.Index {
		return
	}
	if len(b.TurnedOff) > 0 {
		if err := p.device.Set(true, b.TurnedOff...); err != nil {
			p.warnf("turning %v back on: %v", b.TurnedOff, err)
		}
	}
	if b.SteeredFrom != 0 {
		// Over all queues it is the driver's own table, which follows their number.
		if err := p.device.SetSpread(b.SteeredFrom % b.Queues.All); err != nil {
			p.warnf("spreading flows over %d queues again: %v; use `ethtool -X %s default`", b.SteeredFrom, err, p.name)
		}
	}
}
