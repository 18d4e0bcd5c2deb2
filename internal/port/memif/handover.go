package memif

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/bmx-switch/bmx/internal/handover"
)

// ParcelKind marks the parcels that Inherit opens.
const ParcelKind = "memif"

// parcel is the data of a handover.Parcel. If there is a peer, the descriptors are its socket and then
// those of the layout. The peer never notices a take-over, which matters since DPDK does not reconnect.
type parcel struct {
	Options Options `json:"options"`
	Socket  string  `json:"socket"`
	Layout  *layout `json:"layout"`
}

// Offer implements handover.Port.
func (p *Port) Offer() (handover.Parcel, error) {
	p.freeze()
	description, fds := parcel{Options: p.options, Socket: p.socket}, []int(nil)
	if s := p.session.Load(); s != nil && !s.broken.Load() {
		raw, err := s.SyscallConn()
		if err == nil {
			err = raw.Control(func(fd uintptr) { fds = append(fds, int(fd)) })
		}
		if err != nil {
			return handover.Parcel{}, p.named(err)
		}
		description.Layout = &s.layout
		for _, fd := range s.descriptors() {
			fds = append(fds, *fd)
		}
	}
	data, err := json.Marshal(description)
	return handover.Parcel{Kind: ParcelKind, Data: data, FDs: fds}, err
}

// Suspend implements handover.Port. The rings themselves say how far each side has come.
func (p *Port) Suspend() ([]byte, error) { return nil, nil }

// Recall implements handover.Port.
func (p *Port) Recall(used bool) {
	if s := p.session.Load(); s != nil && used {
		s.findPlaces()
	}
	p.freeze()
	p.startFollowing()
}

// Release implements handover.Port.
func (p *Port) Release() { p.borrowed = true }

// Inherit opens a port that a predecessor has offered.
func Inherit(offered handover.Parcel, log func(line string)) (*Port, error) {
	var description parcel
	if err := json.Unmarshal(offered.Data, &description); err != nil {
		offered.Close()
		return nil, fmt.Errorf("an inherited memif port: %w", err)
	}
	description.Options.Log = log
	p, err := open(description.Options, description.Socket)
	if err != nil {
		offered.Close()
		return nil, err
	}
	p.borrowed = true
	if description.Layout == nil {
		return p, nil
	}
	s, err := inheritSession(*description.Layout, offered.FDs, p.options.Client)
	if err != nil {
		return nil, errors.Join(p.named(err), p.Close())
	}
	p.session.Store(s)
	return p, nil
}

// inheritSession owns the descriptors.
func inheritSession(l layout, fds []int, client bool) (*session, error) {
	places := l.descriptors()
	if len(fds) != 1+len(places) {
		closeAll(fds)
		return nil, fmt.Errorf("it came with %d descriptors of %d", len(fds), 1+len(places))
	}
	socket := os.NewFile(uintptr(fds[0]), "memif")
	defer socket.Close()
	conn, err := net.FileConn(socket)
	unixConn, isUnix := conn.(*net.UnixConn)
	if !isUnix {
		closeAll(fds[1:])
		return nil, errors.Join(errors.New("it came without its socket"), err)
	}
	for i, place := range places {
		*place = fds[1+i]
	}
	s := &session{channel: channel{unixConn}, layout: l}
	if err := s.mapLayout(client); err != nil {
		s.release()
		return nil, err
	}
	return s, nil
}

// Resume implements handover.Port.
func (p *Port) Resume([]byte) error {
	if s := p.session.Load(); s != nil {
		return p.publish(s)
	}
	return nil
}

// Keep implements handover.Port.
func (p *Port) Keep() {
	p.borrowed = false
	p.startFollowing()
}
