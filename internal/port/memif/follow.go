package memif

import (
	"context"
	"runtime/debug"
	"sync"
	"time"

	"github.com/bmx-switch/bmx/internal/port/loss"
)

// startFollowing has a goroutine take one peer after the other.
func (p *Port) startFollowing() {
	ctx, stop := context.WithCancel(context.Background())
	p.stopFollowing = stop
	p.following.Go(func() {
		for ctx.Err() == nil {
			if s := p.session.Load(); s == nil {
				p.meet(ctx)
			} else if why := s.awaitEnd(ctx); why != nil {
				p.part(s, why)
			}
		}
	})
}

// freeze stops that goroutine, and leaves the port with the peer that it has.
func (p *Port) freeze() {
	if p.stopFollowing != nil {
		p.stopFollowing()
		p.following.Wait()
	}
}

// meet waits for a peer, and brings the link up.
func (p *Port) meet(ctx context.Context) {
	connect := p.awaitClient
	if p.options.Client {
		connect = p.dialServer
	}
	s, err := connect(ctx)
	if err == nil {
		if err = p.publish(s); err != nil {
			p.end(s, err)
		}
	}
	if err != nil {
		if ctx.Err() == nil {
			p.complain("no link with the peer: %v", err)
		}
		return
	}
	p.lastComplaint.Store("")
	p.logf(`the link is up, to "%s", with %d receive and %d transmit queue(s)`, s.Peer, len(s.receive), len(s.transmit))
	p.announce(true)
}

// publish gives the workers a session.
func (p *Port) publish(s *session) error {
	a := p.attachment
	shares, err := s.divide(a.Workers)
	if err != nil {
		return err
	}
	s.findPlaces()
	for turn, part := range shares {
		p.endpoints[(a.First+turn)%a.Workers].share.Store(part)
	}
	p.session.Store(s)
	p.wakeWorkers()
	return nil
}

// awaitEnd returns why the session is over, or nil if ctx ends first.
func (s *session) awaitEnd(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		defer s.limit(ctx)()
		switch m, err := s.read(); {
		case err == nil:
			s.fail(m.outOfTurn())
		case ctx.Err() == nil:
			s.fail(err)
		}
	})
	defer reading.Wait()
	defer stop()
	ticker := time.NewTicker(inspectionTime)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case why := <-s.faults:
			return why
		case <-ticker.C:
			s.inspect()
		}
	}
}

// part takes a session from the workers, and brings the link down.
func (p *Port) part(s *session, why error) {
	p.session.Store(nil)
	for w := range p.endpoints {
		p.endpoints[w].share.Store(nil)
	}
	p.wakeWorkers()
	gone := make(chan struct{})
	go func() {
		p.attachment.Synchronize()
		close(gone)
	}()
	for waiting := true; waiting; {
		select {
		case <-gone:
			waiting = false
		case <-time.After(inspectionTime):
			s.inspect() // frees a worker that the peer holds in a write
		}
	}
	p.end(s, why)
	p.logf("the link is down, and waits for the next peer: %v", why)
	p.announce(false)
}

// end closes a session that no worker uses.
func (p *Port) end(s *session, why error) {
	s.countStranded(&p.lost)
	s.hangUp(why)
	s.release()
}

// countStranded counts the entries that one side has filled and the other has not taken.
func (s *session) countStranded(lost *loss.Counts) {
	defer s.survive(debug.SetPanicOnFault(true))
	for _, q := range s.receive {
		lost.Add(loss.Closed, uint64(q.waiting()))
	}
	for _, q := range s.transmit {
		// A client that has offered no buffers yet looks as if it had taken no packets.
		if untaken := q.next + q.size - q.lead() - loadIndex(q.peers); untaken <= q.size {
			lost.Add(loss.TxDropped, min(uint64(untaken), q.filled))
		}
	}
}

func (p *Port) wakeWorkers() {
	for w := range p.attachment.Workers {
		p.attachment.Wake(w)
	}
}

func (p *Port) announce(up bool) {
	if p.attachment.LinkChanged != nil {
		p.attachment.LinkChanged(up)
	}
}
