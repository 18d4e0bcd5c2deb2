// Package memif is a port over memory that the switch shares with another process, by version 2.0 of
// the memif protocol of VPP, DPDK and TRex.
//
// The two meet on a Unix socket, where the client passes the memory and says where its rings lie
// (server.go, client.go). Workers then copy packets out of the rings and into them (endpoint.go). The
// peer is not trusted: whatever it does to the memory ends its session (session.go), and the port waits
// for the next peer.
package memif

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bmx-switch/bmx/internal/packet"
	"github.com/bmx-switch/bmx/internal/port/loss"
)

const (
	network = "unixpacket"
	// inspectionTime is how often a port looks for faults of its peer that no packet has shown.
	inspectionTime = 100 * time.Millisecond
)

var errClosing = errors.New("the port is closing")

// Port is a memif interface as a port of a switch.
type Port struct {
	options Options
	socket  string // the absolute path
	secret  [secretSize]byte
	callers chan caller
	lost    loss.Counts
	closing sync.Once
	// borrowed says that another process has the peer too, so that Close must not send it away.
	borrowed      bool
	lastComplaint atomic.Value

	// Attach sets these.
	attachment packet.Attachment
	endpoints  []endpoint

	// While the goroutine that follows the peer runs, only it changes these.
	session       atomic.Pointer[session] // nil while there is no peer
	dialled       time.Time
	stopFollowing context.CancelFunc
	following     sync.WaitGroup
}

// Open makes a port. A server's socket exists from now on, and peers are taken after Attach.
func Open(o Options) (*Port, error) {
	socket, err := filepath.Abs(o.Path)
	if o.Path == "" || strings.HasPrefix(o.Path, "@") {
		err = errors.New("name the socket's file: an abstract socket has no mode to protect it (give DPDK socket-abstract=no)")
	}
	if err != nil {
		return nil, fmt.Errorf("memif %q: %w", o.name(), err)
	}
	return open(o, socket)
}

func open(o Options, socket string) (*Port, error) {
	p := &Port{options: o, socket: socket, callers: make(chan caller)}
	copy(p.secret[:], o.Secret)
	if o.Client {
		return p, nil
	}
	if err := p.serve(); err != nil {
		return nil, p.named(err)
	}
	return p, nil
}

func (p *Port) named(err error) error { return fmt.Errorf("memif %q: %w", p.options.name(), err) }

func (p *Port) logf(format string, args ...any) {
	if p.options.Log != nil {
		p.options.Log(p.options.name() + ": " + fmt.Sprintf(format, args...))
	}
}

// complain logs a failure once, however often a peer repeats it.
func (p *Port) complain(format string, args ...any) {
	if line := fmt.Sprintf(format, args...); p.lastComplaint.Swap(line) != line {
		p.logf("%s", line)
	}
}

// Info describes the port now.
func (p *Port) Info() packet.PortInfo {
	info := packet.PortInfo{Name: p.options.name(), Mode: "memif server", Queues: max(1, p.options.Queues), Lost: p.lost.Map()}
	if p.options.Client {
		info.Mode = "memif client"
	}
	if s := p.session.Load(); s != nil {
		info.Up, info.Queues = true, len(s.receive)
	}
	return info
}

// Attach starts the port. The switch calls it once.
func (p *Port) Attach(a packet.Attachment) ([]packet.Endpoint, error) {
	if p.endpoints != nil {
		return nil, p.named(errors.New("it is attached to a switch already"))
	}
	p.attachment, p.endpoints = a, make([]endpoint, a.Workers)
	endpoints := make([]packet.Endpoint, a.Workers)
	for w := range endpoints {
		p.endpoints[w].lost, p.endpoints[w].whole = &p.lost, make([]byte, packet.MaxLen)
		endpoints[w] = &p.endpoints[w]
	}
	if !p.borrowed {
		p.startFollowing()
	}
	return endpoints, nil
}

// Close sends the peer away, and removes a server's socket with its last port.
func (p *Port) Close() error {
	p.closing.Do(func() {
		p.freeze()
		if !p.options.Client {
			p.stopServing()
		}
		switch s := p.session.Swap(nil); {
		case s == nil:
		case p.borrowed:
			s.release()
		default:
			p.end(s, errClosing)
		}
	})
	return nil
}
