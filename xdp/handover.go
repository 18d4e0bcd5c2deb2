package xdp

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/xdp/internal/xsk"
)

var _ handover.Port = (*Port)(nil)

// Offer is for a take-over. It describes the port, which stops following its interface.
func (p *Port) Offer() (handover.Parcel, error) {
	p.following.Lock()
	defer p.following.Unlock()
	if b := p.binding; b != nil && b.mode.XDP {
		for queue := range b.sockets {
			if p.pool(b, queue).Share() == nil {
				return handover.Parcel{}, p.named(errors.New("its frames cannot be shared, since this process may not make a memory file"))
			}
		}
	}
	p.frozen = true
	description, fds := p.pack()
	data, err := json.Marshal(description)
	return handover.Parcel{Kind: parcelKind, Data: data, FDs: fds}, err
}

// counts starts what Suspend returns. Each socket's position follows, and every part has its length
// before it as a varint.
type counts struct {
	Lost     map[string]uint64 `json:"lost"`
	NoSocket uint64            `json:"no_socket"` // how much of the XDP program's total is among those
}

// Suspend is for a take-over. It returns how far the paused workers have come.
func (p *Port) Suspend() ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	c, parts := counts{Lost: p.lost.Map()}, [][]byte{nil}
	if b := p.binding; b != nil {
		c.NoSocket = b.noSocket.Total()
		for _, s := range b.sockets {
			parts = append(parts, s.Position())
		}
	}
	var data []byte
	var err error
	parts[0], err = json.Marshal(c)
	for _, part := range parts {
		data = append(binary.AppendUvarint(data, uint64(len(part))), part...)
	}
	return data, err
}

// Resume is for a take-over. It goes on from what the predecessor's Suspend returned.
func (p *Port) Resume(suspended []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var parts [][]byte
	for len(suspended) > 0 {
		size, n := binary.Uvarint(suspended)
		if n <= 0 || size > uint64(len(suspended)-n) {
			return p.named(errors.New("the position of its rings is cut short"))
		}
		parts, suspended = append(parts, suspended[n:][:size]), suspended[n:][size:]
	}
	var c counts
	b := p.binding
	if len(parts) == 0 || json.Unmarshal(parts[0], &c) != nil || b != nil && len(parts) != 1+len(b.sockets) {
		return p.named(errors.New("the position of its rings is not that of its sockets"))
	}
	if b != nil {
		if err := p.restore(b, parts[1:]); err != nil {
			return p.named(err)
		}
		b.noSocket.Growth(c.NoSocket)
	}
	p.lost.AddAll(c.Lost)
	p.awaitingResume = false
	return nil
}

func (p *Port) restore(b *binding, positions [][]byte) error {
	if b.mode.XDP {
		lent := map[*packet.Pool][]packet.Frame{}
		for queue, position := range positions {
			held, err := xsk.FramesIn(position)
			if err != nil {
				return err
			}
			pool := p.pool(b, queue)
			lent[pool] = append(lent[pool], held...)
		}
		for pool, frames := range lent {
			if err := pool.Claim(frames); err != nil {
				return err
			}
		}
	}
	for i, s := range b.sockets {
		if err := s.Restore(positions[i]); err != nil {
			return err
		}
	}
	return nil
}

// Keep is for a take-over. It makes an inherited port like one that this process opened.
func (p *Port) Keep() {
	p.following.Lock()
	defer p.following.Unlock()
	p.frozen, p.shared = false, false
	b := p.binding
	if b == nil {
		return
	}
	// With fewer workers than the predecessor, nobody else would send what it left on these rings.
	for queue := p.attachment.Workers; queue < b.Queues.Senders; queue++ {
		cache := p.pool(b, queue).NewCache()
		b.sockets[queue].Flush(cache)
		cache.Flush()
	}
}

// Release is for a take-over. It makes Close leave the interface to the successor.
func (p *Port) Release() {
	p.following.Lock()
	defer p.following.Unlock()
	p.shared = true
}

// Recall is for a take-over that failed. If the successor has used the rings, nobody knows which frames
// they hold, so the port opens new sockets. The XDP program stays.
func (p *Port) Recall(used bool) {
	p.following.Lock()
	defer p.following.Unlock()
	if used && p.binding != nil {
		if err := p.replaceSockets(); err != nil {
			p.lastError = err.Error()
			p.warnf("%v; trying again every second", err)
		}
		p.publish(p.state)
	}
	p.frozen, p.shared = false, false
}

func (p *Port) replaceSockets() error {
	b := p.takeBinding()
	p.closeSockets(b)
	if err := p.device.Within(func() error { return p.openSockets(b) }); err != nil {
		p.unbind(b)
		return fmt.Errorf("after a failed take-over: %w", err)
	}
	p.setBinding(b)
	return nil
}
