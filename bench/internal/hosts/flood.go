package hosts

import (
	"errors"
	"slices"
	"time"

	"github.com/bmx-switch/bmx/bench/internal/traffic"
	"github.com/bmx-switch/bmx/bench/internal/wire"
	"github.com/bmx-switch/bmx/internal/lab"
	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp"
)

// Flood sends 64-byte frames from one host's interface to the other's, past their network stacks.
type Flood struct{ *wire.Tester }

// Flood takes the hosts' interfaces.
func (p *Pair) Flood() (Flood, error) {
	var ports []packet.Port
	for _, h := range []*lab.Host{p.From, p.To} {
		if err := h.Do(func() error {
			port, err := xdp.Open(lab.HostInterface, xdp.Options{IO: xdp.AFXDP, Verbatim: true})
			if err == nil {
				ports = append(ports, port)
			}
			return err
		}); err != nil {
			for _, port := range ports {
				err = errors.Join(err, port.Close())
			}
			return Flood{}, err
		}
	}
	t, err := wire.NewTester(ports...)
	if err != nil {
		return Flood{}, err
	}
	frame, set := p.From.UDPFrame(p.To.Addr()), traffic.Set{}
	set.Add(0, slices.Concat(frame[:len(frame)-wire.TagSize], wire.BlankTag()))
	t.Load(set[0])
	return Flood{t}, nil
}

// Rate returns the millions of frames a second that arrive, while so few are under way that none is lost.
func (f Flood) Rate(duration time.Duration) (float64, error) {
	const window = 256 // a veth's own ring
	defer f.Pin()()
	f.Begin()
	start := time.Now()
	for {
		sent, missing := f.Progress()
		switch elapsed := time.Since(start); {
		case elapsed >= duration && sent > missing:
			return float64(sent-missing) / float64(elapsed) * 1e3, nil
		case elapsed > duration+patience:
			return 0, errSilent
		case missing+lane.Width <= window:
			f.Send(lane.Width)
		}
		f.Receive()
	}
}
