package wire

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/memif"
	"github.com/bmx-switch/bmx/xdp"
)

// peerTime is how long a tester waits for a device to join its memif ports.
const peerTime = 30 * time.Second

// openLink opens memif:PATH, with the options that `bmx run` takes after it, or else an interface.
func openLink(name string, o xdp.Options) (packet.Port, error) {
	text, isMemif := strings.CutPrefix(name, "memif:")
	if !isMemif {
		return xdp.Open(name, o)
	}
	options, err := memif.Parse(text)
	if err != nil {
		return nil, err
	}
	return memif.Open(options)
}

// AwaitPeers returns once every memif port has a peer.
func (l *Links) AwaitPeers(ctx context.Context) error {
	deadline := time.Now().Add(peerTime)
	for _, p := range l.ports {
		for _, isMemif := p.(*memif.Port); isMemif && !p.Info().Up && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if info := p.Info(); time.Now().After(deadline) {
				return fmt.Errorf("%s has found no peer in %v; it is the %s, so give the device the other role, or this port role=client",
					info.Name, peerTime, info.Mode)
			}
		}
	}
	return ctx.Err()
}
