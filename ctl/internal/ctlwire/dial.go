package ctlwire

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const helloTimeout = 10 * time.Second

// Peer is a connection to a switch that has said hello.
type Peer struct {
	*Conn
	Hello
	Address string
}

// Dial connects to a control socket ("unix") or to a Thrift port ("tcp").
func Dial(network, address string) (*Peer, error) {
	conn, err := net.DialTimeout(network, address, helloTimeout)
	if err != nil {
		return nil, err
	}
	peer := &Peer{Conn: NewConn(conn), Address: address}
	_ = conn.SetDeadline(time.Now().Add(helloTimeout))
	if err := peer.greet(); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("%s does not answer as a bmx switch of this version does: %w", address, err)
	}
	_ = conn.SetDeadline(time.Time{})
	return peer, nil
}

func (p *Peer) greet() error {
	if _, err := io.WriteString(p.conn, Greeting); err != nil {
		return err
	}
	kind, payload, err := p.Read()
	if err != nil {
		return err
	}
	if kind != KindHello {
		return fmt.Errorf("it sent a frame of kind %q", kind)
	}
	return json.Unmarshal(payload, &p.Hello)
}

// ErrNoSwitch is what Find wraps when no switch fits.
var ErrNoSwitch = errors.New("no running switch")

// Wanted narrows the search for a switch. Its zero value takes any.
type Wanted struct {
	DeviceID   *uint64
	ThriftPort int
}

// Find connects to the one running switch that fits. Among several, the caller's own network
// namespace decides; if that does not, the error lists them.
func Find(w Wanted) (*Peer, error) {
	all, trouble := dialAll(w)
	fit := filter(all, func(p *Peer) bool { return w.ThriftPort == 0 || p.ThriftPort == w.ThriftPort })
	here := Namespace()
	if near := filter(fit, func(p *Peer) bool { return p.Namespace == here }); len(near) > 0 {
		fit = near
	}
	for _, peer := range all {
		if len(fit) != 1 || peer != fit[0] {
			_ = peer.Close()
		}
	}
	switch {
	case len(fit) == 1:
		return fit[0], nil
	case len(fit) > 1:
		var list strings.Builder
		for _, p := range fit {
			fmt.Fprintf(&list, "\n  --device-id %d  --socket %s  (pid %d)", p.DeviceID, p.Address, p.PID)
		}
		return nil, fmt.Errorf("%d switches are running; choose one with --device-id or --socket:%s", len(fit), &list)
	case errors.Is(trouble, fs.ErrPermission):
		return nil, fmt.Errorf("%w%s of this user (%w); run bmxctl as the user who started the switch", ErrNoSwitch, w, trouble)
	case trouble != nil:
		return nil, fmt.Errorf("%w%s answers: %w", ErrNoSwitch, w, trouble)
	}
	return nil, fmt.Errorf("%w%s has a socket in %s; start one with `bmx run`, or name its socket with --socket",
		ErrNoSwitch, w, strings.Join(Dirs(), " or "))
}

func (w Wanted) String() (text string) {
	if w.DeviceID != nil {
		text += fmt.Sprintf(" with device id %d", *w.DeviceID)
	}
	if w.ThriftPort != 0 {
		text += fmt.Sprintf(" with Thrift port %d", w.ThriftPort)
	}
	return text
}

func filter(peers []*Peer, keep func(*Peer) bool) []*Peer {
	return slices.DeleteFunc(slices.Clone(peers), func(p *Peer) bool { return !keep(p) })
}

// dialAll returns the switches that answer, and one reason why another could not be asked.
func dialAll(w Wanted) ([]*Peer, error) {
	paths, trouble := socketPaths(w)
	peers, failures := make([]*Peer, len(paths)), make([]error, len(paths))
	var dials sync.WaitGroup
	for i, path := range paths {
		dials.Go(func() { peers[i], failures[i] = Dial("unix", path) })
	}
	dials.Wait()
	for _, err := range failures {
		if err != nil && !errors.Is(err, unix.ECONNREFUSED) && !errors.Is(err, fs.ErrNotExist) {
			trouble = err
		}
	}
	return filter(peers, func(p *Peer) bool { return p != nil }), trouble
}

func socketPaths(w Wanted) (paths []string, trouble error) {
	for _, dir := range Dirs() {
		// Anybody can make a folder under /tmp and wait there for another user's commands.
		if owner, err := ownerOf(dir); err == nil && owner != os.Geteuid() &&
			filepath.Dir(dir) == "/tmp" && os.Getenv(DirVariable) == "" {
			continue
		}
		entries, err := os.ReadDir(dir)
		if errors.Is(err, fs.ErrPermission) {
			trouble = err
		}
		for _, entry := range entries {
			id, _, _ := strings.Cut(entry.Name(), ".")
			if entry.Type()&fs.ModeSocket != 0 && strings.HasSuffix(entry.Name(), ".sock") &&
				(w.DeviceID == nil || id == strconv.FormatUint(*w.DeviceID, 10)) {
				paths = append(paths, filepath.Join(dir, entry.Name()))
			}
		}
	}
	return paths, trouble
}
