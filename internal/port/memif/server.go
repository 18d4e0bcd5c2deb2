package memif

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/bmx-switch/bmx/internal/handover"
	"github.com/bmx-switch/bmx/internal/privatesocket"
)

// servers is the sockets of this process, by path. The mutex also guards each server's ports.
var servers = struct {
	sync.Mutex
	byPath map[string]*server
}{byPath: map[string]*server{}}

// server is a socket that the ports with its path share. It leads each client to the port with its id.
type server struct {
	listener net.Listener
	ports    map[uint32]*Port
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// caller is a client that has named its interface.
type caller struct {
	channel
	name string
}

const (
	// maxGreetings bounds the clients that have connected and not yet found their port.
	maxGreetings = 64
	// A client waits this long for its port, which may not have noticed yet that its last peer has died.
	seatTime = time.Second
)

// serve makes the port's socket lead to it.
func (p *Port) serve() error {
	servers.Lock()
	defer servers.Unlock()
	s := servers.byPath[p.socket]
	if s == nil {
		listener, err := handover.Listen(network, p.socket, func() (net.Listener, error) { return privatesocket.Listen(network, p.socket) })
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(context.Background())
		s = &server{listener: listener, ports: map[uint32]*Port{}, stop: stop}
		s.running.Go(func() { s.accept(ctx) })
		servers.byPath[p.socket] = s
	}
	if s.ports[p.options.ID] != nil {
		return fmt.Errorf("another port is interface %d on that socket: give this one another id, as in id=%d", p.options.ID, p.options.ID+1)
	}
	s.ports[p.options.ID] = p
	return nil
}

// stopServing closes the socket with its last port.
func (p *Port) stopServing() {
	servers.Lock()
	s := servers.byPath[p.socket]
	delete(s.ports, p.options.ID)
	last := len(s.ports) == 0
	if last {
		delete(servers.byPath, p.socket)
		_ = s.listener.Close()
		s.stop()
	}
	servers.Unlock()
	if last {
		s.running.Wait()
	}
}

func (s *server) accept(ctx context.Context) {
	seats := make(chan struct{}, maxGreetings)
	for ctx.Err() == nil {
		seats <- struct{}{}
		conn, err := s.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely, which passes
			<-seats
			time.Sleep(retryTime)
			continue
		}
		s.running.Go(func() {
			defer func() { <-seats }()
			c := channel{conn.(*net.UnixConn)}
			if err := s.greet(ctx, c); err != nil {
				s.logRefusal(err)
				c.hangUp(err)
			}
		})
	}
}

func (s *server) logRefusal(err error) {
	servers.Lock()
	defer servers.Unlock()
	for _, p := range s.ports {
		if !errors.Is(err, errHungUp) { // a second switch does that to see whether the socket is alive
			p.complain("a client was refused: %v", err)
		}
		return // one port speaks for the socket
	}
}

// greet learns which port a client wants, and hands it over.
func (s *server) greet(ctx context.Context, c channel) error {
	request, err := hello(ctx, c)
	if err != nil {
		return err
	}
	servers.Lock()
	p := s.ports[request.ID]
	servers.Unlock()
	switch {
	case request.Version != version:
		return fmt.Errorf("it speaks memif %d.%d, and bmx speaks 2.0", request.Version>>8, request.Version&0xff)
	case p == nil:
		return fmt.Errorf("no port is interface %d on this socket", request.ID)
	case request.Mode != 0:
		return errors.New("it asks for a mode other than Ethernet")
	case p.options.Secret != "" && subtle.ConstantTimeCompare(request.Secret[:], p.secret[:]) == 0:
		return errors.New("its secret is wrong")
	}
	select {
	case p.callers <- caller{c, peerText(request.Name[:])}:
		return nil
	case <-ctx.Done():
		return errClosing
	case <-time.After(seatTime):
		return fmt.Errorf("interface %d has a peer already", request.ID)
	}
}

func hello(ctx context.Context, c channel) (request initBody, err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	defer c.limit(ctx)()
	if c.send(kindHello, helloBody{ownName, version, version, maxRegions - 1, maxRings - 1, maxRings - 1, maxLog2RingSize}) != nil {
		return request, errHungUp
	}
	err = c.expect(kindInit, &request)
	return request, err
}

// awaitClient returns a session with the next client.
func (p *Port) awaitClient(ctx context.Context) (*session, error) {
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case c := <-p.callers:
		s := &session{channel: c.channel, layout: layout{Peer: c.name}}
		return s.shakeHands(ctx, s.learnLayout)
	}
}

// learnLayout is the server's side of the handshake, after the client's first message.
func (s *session) learnLayout() error {
	for {
		if err := s.send(kindAck, nil); err != nil {
			return err
		}
		m, err := s.read()
		if err != nil {
			return err
		}
		switch m.kind {
		case kindAddRegion:
			err = s.addRegion(m)
		case kindAddRing:
			err = s.addRing(m)
		case kindConnect:
			if err := s.mapLayout(false); err != nil {
				return err
			}
			return s.send(kindConnected, ownName)
		default:
			err = m.outOfTurn()
		}
		if err != nil {
			return err
		}
	}
}

func (s *session) addRegion(m message) error {
	var body addRegionBody
	m.decode(&body)
	s.Regions = append(s.Regions, regionLayout{Size: body.Size, fd: m.fd})
	if int(body.Index) != len(s.Regions)-1 || body.Index >= maxRegions {
		return fmt.Errorf("it gave region %d, where %d of at most %d was due", body.Index, len(s.Regions)-1, maxRegions)
	}
	return nil
}

func (s *session) addRing(m message) error {
	var body addRingBody
	m.decode(&body)
	rings := &s.ToClient
	if body.Flags&ringToServer != 0 {
		rings = &s.ToServer
	}
	*rings = append(*rings, ringLayout{Region: body.Region, Offset: body.Offset, Log2Size: body.Log2Size, fd: m.fd})
	switch {
	case int(body.Index) != len(*rings)-1 || body.Index >= maxRings:
		return fmt.Errorf("it gave ring %d, where %d of at most %d was due", body.Index, len(*rings)-1, maxRings)
	case body.PrivateHeaderSize != 0:
		return errors.New("it asks for private headers, which bmx does not have")
	}
	return nil
}
