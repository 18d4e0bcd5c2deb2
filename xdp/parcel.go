package xdp

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/bmx-switch/bmx/bpf"
	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/xdp/internal/device"
	"github.com/bmx-switch/bmx/xdp/internal/mode"
	"github.com/bmx-switch/bmx/xdp/internal/tpacket"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

const parcelKind = "interface"

// parcel describes a port to a successor. Later releases read it, so fields are only ever added.
type parcel struct {
	Name     string `json:"name"`
	IO       string `json:"io"`
	Copy     bool   `json:"copy"`
	Generic  bool   `json:"generic"`
	BusyPoll bool   `json:"busy_poll"`
	Verbatim bool   `json:"verbatim"`
	RxRing   int    `json:"rx_ring"`
	TxRing   int    `json:"tx_ring"`
	Budget   budget `json:"budget"`
	Locked   int    `json:"locked"` // the index of the interface whose lock is the first descriptor, or 0

	Binding *bindingParcel `json:"binding"`

	fds []int // in a successor, those that have no other owner yet
}

// bindingParcel describes a binding. Its descriptors are, in order: the one for promiscuous mode, the
// XDP program's, each staging's and each socket's.
type bindingParcel struct {
	layout
	XDP         bool `json:"xdp"`
	Native      bool `json:"native"`
	ZeroCopy    bool `json:"zero_copy"`
	MultiBuffer bool `json:"multi_buffer"`

	// The interface as it was found.
	Index       int    `json:"index"`
	Kind        string `json:"kind"`
	MTU         int    `json:"mtu"`
	FoundQueues int    `json:"found_queues"`
	Program     uint32 `json:"program"`
	Shaper      string `json:"shaper"`

	ProgramFDs int   `json:"program_fds"`
	SocketFDs  []int `json:"socket_fds"` // how many each has
}

func (p *Port) pack() (d parcel, fds []int) {
	o := p.options
	d = parcel{
		Name: p.name, IO: o.IO.String(), Copy: o.Copy, Generic: o.Generic, BusyPoll: o.BusyPoll, Verbatim: o.Verbatim,
		RxRing: o.RxRing, TxRing: o.TxRing, Budget: p.budget, Locked: p.lock.Index,
	}
	if d.Locked != 0 {
		fds = append(fds, p.lock.FD)
	}
	b := p.binding
	if b == nil {
		return d, fds
	}
	m, s := b.mode, b.state
	d.Binding = &bindingParcel{
		layout: b.layout, XDP: m.XDP, Native: m.Native, ZeroCopy: m.ZeroCopy, MultiBuffer: m.MultiBuffer,
		Index: s.Index, Kind: s.Kind, MTU: s.MTU, FoundQueues: s.RxQueues, Program: s.Program, Shaper: s.Shaper,
	}
	fds = append(fds, b.promiscuous)
	if b.redirect != nil {
		d.Binding.ProgramFDs = len(b.redirect.Descriptors())
		fds = append(fds, b.redirect.Descriptors()...)
	}
	for _, queue := range slices.Sorted(maps.Keys(b.staging)) {
		fds = append(fds, int(b.staging[queue].pool.Share().Fd()))
	}
	for _, socket := range b.sockets {
		d.Binding.SocketFDs = append(d.Binding.SocketFDs, len(socket.Descriptors()))
		fds = append(fds, socket.Descriptors()...)
	}
	return d, fds
}

// Inherit is for a take-over. It makes the port that another process's Offer described. Of the options
// it uses Workers, Log and Warn; the others stay what they were.
func Inherit(from handover.Parcel, o Options) (*Port, error) {
	d := &parcel{fds: from.FDs}
	err := json.Unmarshal(from.Data, d)
	if err == nil {
		o.IO, err = ParseIO(d.IO)
	}
	if err == nil && !d.isWhole() {
		err = errors.New("its descriptors are not those that it lists")
	}
	if err != nil {
		from.Close()
		return nil, fmt.Errorf("the description of interface %q: %w", d.Name, err)
	}
	o.Copy, o.Generic, o.BusyPoll, o.Verbatim, o.RxRing, o.TxRing = d.Copy, d.Generic, d.BusyPoll, d.Verbatim, d.RxRing, d.TxRing
	p := &Port{name: d.Name, options: o, budget: d.Budget, inherited: d, frozen: true, shared: true, awaitingResume: true}
	p.device, err = device.Open(d.Name)
	if err != nil {
		from.Close()
		return nil, p.named(err)
	}
	if d.Locked != 0 {
		p.lock = device.Lock{Index: d.Locked, FD: d.take(1)[0]}
	}
	p.state, _ = p.device.Usable() // if it is gone, the port follows that like any other change
	p.missed.Growth(p.state.Missed)
	if b := d.Binding; b != nil {
		p.mode = mode.Mode{XDP: b.XDP, Native: b.Native, ZeroCopy: b.ZeroCopy, MultiBuffer: b.MultiBuffer}
	}
	return p, nil
}

func (d *parcel) isWhole() bool {
	wanted := min(d.Locked, 1)
	b := d.Binding
	if b == nil {
		return len(d.fds) == wanted
	}
	wanted += 1 + b.ProgramFDs
	for _, r := range b.Rings {
		wanted += min(r.Staging, 1)
	}
	for _, n := range b.SocketFDs {
		wanted += n
	}
	sockets := len(b.SocketFDs)
	return len(d.fds) == wanted && len(b.Rings) == sockets && b.Queues.Senders >= 1 && b.Queues.Senders <= sockets
}

func (d *parcel) take(n int) []int {
	taken := d.fds[:n:n]
	d.fds = d.fds[n:]
	return taken
}

// unpack makes the inherited binding, now that the switch's frames are known.
func (p *Port) unpack() error {
	d := p.inherited.Binding
	if d == nil {
		return nil
	}
	b := &binding{
		layout: d.layout, mode: p.mode, promiscuous: p.inherited.take(1)[0],
		state: device.State{Index: d.Index, Kind: d.Kind, MTU: d.MTU, RxQueues: d.FoundQueues, TxQueues: p.state.TxQueues, Program: d.Program, Shaper: d.Shaper},
	}
	if err := p.unpackInto(b, d); err != nil {
		b.release()
		return err
	}
	p.setBinding(b)
	return nil
}

func (p *Port) unpackInto(b *binding, d *bindingParcel) (err error) {
	take := p.inherited.take
	if b.mode.XDP {
		b.redirect, err = bpf.Inherit(take(d.ProgramFDs))
	}
	if err == nil {
		err = p.stage(b, func() *os.File { return os.NewFile(uintptr(take(1)[0]), "frames") })
	}
	if err != nil {
		return err
	}
	for i, n := range d.SocketFDs {
		s, err := p.inheritSocket(b, i, take(n))
		if err != nil {
			return err
		}
		b.sockets = append(b.sockets, s)
	}
	return nil
}

func (p *Port) inheritSocket(b *binding, index int, fds []int) (socket, error) {
	if b.mode.XDP {
		return xsk.Inherit(p.xdpConfig(b, index), fds[0])
	}
	return tpacket.Inherit(p.packetConfig(b, index), fds)
}
