// Package hostports gives a switch's ports their twins, and keeps each twin like its link.
package hostports

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/twin"
)

// lookEvery is how often each link is asked. Linux may take a second to announce a lost carrier.
const lookEvery = 200 * time.Millisecond

// reopening is how long a twin that is found without its link keeps its carrier. A successor opens again
// the ports that could not be handed over, and a routing daemon would end its sessions meanwhile.
const reopening = 10 * time.Second

// Config says which twins to make.
type Config struct {
	// Base is added to a port's number for its twin's. With 0 no twin is made, but those that the switch
	// has inherited, or was given by name, are still kept like their links.
	Base     uint32
	Names    map[uint32]string // by the link's port
	DeviceID uint64
	DropPort uint32
	Rate     int
	Warn     func(line string)
}

// Keeper works until it is closed.
type Keeper struct {
	Config
	sw      *engine.Switch
	api     *ctl.Switch
	unwatch func()
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	events []engine.PortEvent
	wake   chan struct{}

	pairs map[uint32]*pair // by the link's port
}

// pair is a twin, and what it was last told of its link.
type pair struct {
	number uint32
	twin   *twin.Port
	link   engine.Port // nil if there is none
	told   *likeness
	found  time.Time
}

type likeness struct {
	mac     string
	mtu     int
	carrier bool
}

// Start gives every port its twin, or in a successor does so once it has taken over.
func Start(sw *engine.Switch, api *ctl.Switch, c Config) (*Keeper, error) {
	k := &Keeper{Config: c, sw: sw, api: api, wake: make(chan struct{}, 1)}
	k.unwatch = sw.WatchPorts(k.hear)
	k.findPairs()
	for _, port := range sw.Ports() {
		if !handover.Owner() {
			k.hear(engine.PortEvent{Port: port.Number, Kind: engine.PortAdded})
		} else if err := k.addTwin(port.Number); err != nil {
			k.unwatch()
			return nil, err
		}
	}
	if handover.Owner() {
		k.follow()
	}
	var ctx context.Context
	ctx, k.stop = context.WithCancel(context.Background())
	k.running.Go(func() { k.run(ctx) })
	return k, nil
}

// Close leaves the twins to the switch.
func (k *Keeper) Close() error {
	k.unwatch()
	k.stop()
	k.running.Wait()
	return nil
}

// hear is called by the switch, which must not be given a port meanwhile.
func (k *Keeper) hear(e engine.PortEvent) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.events = append(k.events, e)
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *Keeper) run(ctx context.Context) {
	for {
		var look <-chan time.Time
		if len(k.pairs) > 0 {
			look = time.After(lookEvery)
		}
		select {
		case <-ctx.Done():
			return
		case <-k.wake:
		case <-look:
		}
		select {
		case <-ctx.Done():
			return
		case <-handover.Active():
		}
		k.mu.Lock()
		events := k.events
		k.events = nil
		k.mu.Unlock()
		for _, e := range events {
			if err := k.react(e); err != nil {
				k.Warn(err.Error())
			}
		}
		k.follow()
	}
}

func (k *Keeper) react(e engine.PortEvent) error {
	if e.Kind != engine.PortAdded && e.Kind != engine.PortRemoved {
		return nil
	}
	k.findPairs()
	if e.Kind == engine.PortAdded {
		return k.addTwin(e.Port)
	}
	if p := k.pairs[e.Port]; p != nil && p.link == nil {
		_, err := k.api.Run(fmt.Sprint("port_remove ", p.number))
		k.findPairs()
		return err
	}
	return nil
}

func (k *Keeper) findPairs() {
	known := k.pairs
	k.pairs = map[uint32]*pair{}
	for _, status := range k.sw.Ports() {
		t, isTwin := k.sw.Port(status.Number).(*twin.Port)
		if !isTwin {
			continue
		}
		p := known[t.Link()]
		if p == nil || p.twin != t {
			p = &pair{number: status.Number, twin: t, found: time.Now()}
			t.SetRate(k.Rate)
		}
		p.link, k.pairs[t.Link()] = k.sw.Port(t.Link()), p
	}
}

// addTwin goes through port_add, so that the twin is saved and handed over like any port.
func (k *Keeper) addTwin(link uint32) error {
	port := k.sw.Port(link)
	if k.Base == 0 || k.pairs[link] != nil || port == nil {
		return nil
	}
	if mode := port.Info().Mode; mode == twin.Kind || mode == "memory" { // a controller's port is no link
		return nil
	}
	number := uint64(k.Base) + uint64(link)
	name, named := k.Names[link]
	if !named {
		name = fmt.Sprintf("bmx%d-%d", k.DeviceID, link)
	}
	switch {
	case number == uint64(k.DropPort):
		return fmt.Errorf("the twin of port %d would be %d, which is the drop port; choose another base", link, number)
	case !named && len(name) >= unix.IFNAMSIZ:
		return fmt.Errorf("%s is too long for an interface; name it with --host-port-name %d@NAME", name, link)
	}
	if _, err := k.api.Run(fmt.Sprintf("port_add %s:%d:%s %d", twin.Kind, link, name, number)); err != nil {
		return fmt.Errorf("the twin of port %d: %w", link, err)
	}
	k.findPairs()
	return nil
}

func (k *Keeper) follow() {
	for _, p := range k.pairs {
		if p.link == nil && time.Since(p.found) < reopening {
			continue
		}
		now := likenessOf(p.link)
		if p.told != nil && *p.told == now {
			continue
		}
		p.told = &now
		if err := p.twin.Resemble(net.HardwareAddr(now.mac), now.mtu, now.carrier); err != nil {
			k.Warn(err.Error())
		}
	}
}

// likenessOf has an address and an MTU only for a network interface. A tap's address is the far end's.
func likenessOf(link engine.Port) (l likeness) {
	if link == nil {
		return l
	}
	info := link.Info()
	l.carrier = info.Up
	if !strings.HasPrefix(info.Mode, "af_") {
		return l
	}
	if found, err := netlink.LinkByName(info.Name); err == nil {
		attrs := found.Attrs()
		l = likeness{string(attrs.HardwareAddr), attrs.MTU, attrs.RawFlags&unix.IFF_LOWER_UP != 0}
	}
	return l
}
