package tap

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/vishvananda/netns"

	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/port/loss"
	"github.com/bmx-switch/bmx/internal/port/offload"
)

// ParcelKind marks the parcels that Inherit opens.
const ParcelKind = "tap"

// parcel is the data of a handover.Parcel, whose descriptors are the queues and then, if it is known,
// the namespace. The interface lives for as long as either process holds a queue.
type parcel struct {
	Name     string  `json:"name"`
	Options  Options `json:"options"`
	Queues   int     `json:"queues"`
	Overruns uint64  `json:"overruns"`
	Up       bool    `json:"up"`
}

// Offer implements handover.Port.
func (p *Port) Offer() (handover.Parcel, error) {
	p.freeze()
	p.mu.Lock()
	defer p.mu.Unlock()
	fds := append([]int(nil), p.queues...)
	if p.home.IsOpen() {
		fds = append(fds, int(p.home))
	}
	data, err := json.Marshal(parcel{p.name, p.options, len(p.queues), p.overrun.Seen(), p.up})
	return handover.Parcel{Kind: ParcelKind, Data: data, FDs: fds}, err
}

// Suspend implements handover.Port. It returns the super-packets that workers have begun to cut.
func (p *Port) Suspend() ([]byte, error) {
	var begun []offload.Leftover
	for w := range p.endpoints {
		if cutter := &p.endpoints[w].cutter; cutter.Busy() {
			begun = append(begun, cutter.Leftover())
		}
	}
	return json.Marshal(begun)
}

// Recall implements handover.Port.
func (p *Port) Recall(used bool) {
	for w := 0; used && w < len(p.endpoints); w++ {
		p.endpoints[w].cutter.Abandon()
	}
	p.freeze()
	p.startWatching()
}

// Release implements handover.Port. Close only closes descriptors anyway.
func (p *Port) Release() {}

// Inherit opens a port that a predecessor has offered.
func Inherit(offered handover.Parcel, log func(line string)) (*Port, error) {
	var d parcel
	err := json.Unmarshal(offered.Data, &d)
	if spare := len(offered.FDs) - d.Queues; err == nil && (d.Queues < 0 || spare < 0 || spare > 1) {
		err = errors.New("its descriptors do not match its queues")
	}
	if err != nil {
		offered.Close()
		return nil, fmt.Errorf("an inherited tap: %w", err)
	}
	d.Options.Log = log
	p := &Port{name: d.Name, options: d.Options, home: netns.None(), up: d.Up, inherited: true}
	p.queues = append(p.queues, offered.FDs[:d.Queues]...)
	if len(offered.FDs) > d.Queues {
		p.home = netns.NsHandle(offered.FDs[d.Queues])
	}
	p.overrun.Growth(d.Overruns)
	return p, nil
}

// Resume implements handover.Port.
func (p *Port) Resume(suspended []byte) error {
	var begun []offload.Leftover
	if err := json.Unmarshal(suspended, &begun); err != nil {
		return p.named(err)
	}
	for i, leftover := range begun {
		cutter := &p.endpoints[i%len(p.endpoints)].cutter
		p.lost.Add(loss.Closed, uint64(cutter.Left())) // only a switch with fewer workers has any
		cutter.Resume(leftover)
	}
	return nil
}

// Keep implements handover.Port.
func (p *Port) Keep() {
	p.mu.Lock()
	if err := p.queues.grow(p.attachment.Workers); err != nil {
		p.logf("some workers share a queue: %v", err)
	}
	p.publish()
	p.mu.Unlock()
	p.wakeWorkers()
	p.startWatching()
}
