package entity

import (
	"encoding/binary"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bmx-switch/bmx/ctl/p4runtime/internal/schema"
)

// watch is the port that a member of a group depends on. Saved state holds it as JSON.
type watch struct {
	Port   uint32 `json:"port,omitempty"`
	Active bool   `json:"active,omitempty"`
	// It is read back in the deprecated numeric field, or else as Bytes if there are any.
	Numeric bool   `json:"numeric,omitempty"`
	Bytes   []byte `json:"bytes,omitempty"`
}

// decodeWatch takes the port from whichever field the controller used.
func (p *profile) decodeWatch(m weighted, numeric bool) (w watch, err error) {
	w = watch{Port: uint32(m.GetWatch()), Active: numeric || len(m.GetWatchPort()) > 0, Numeric: numeric}
	if !w.Active {
		return w, nil
	}
	if !numeric {
		w.Port, err = decodePort(m.GetWatchPort())
		w.Bytes = encodePort(w.Port)
	}
	if p.host.AsBMv2 { // where port 0 or a bad one means no watch, and an unknown port is down
		w.Active, w.Bytes = w.Port != 0, m.GetWatchPort()
		return w, nil
	}
	if _, exists := p.host.Links()[w.Port]; err == nil && !exists {
		err = schema.Invalid("the watch port, %d, is not a port of this switch", w.Port)
	}
	return w, err
}

func decodePort(value []byte) (uint32, error) {
	padded, err := schema.Padded(value, 32, codes.InvalidArgument)
	if err != nil {
		return 0, schema.Invalid("a port: %s", status.Convert(err).Message())
	}
	return binary.BigEndian.Uint32(padded), nil
}

func encodePort(port uint32) []byte {
	return schema.Canonical(binary.BigEndian.AppendUint32(nil, port))
}

// FollowLinks takes members out of their groups while their watch ports are down, and puts them back.
// It also moves each replica to the first of its ports that is up.
func (s *Store) FollowLinks() {
	for _, p := range s.profiles {
		for handle, g := range p.watching {
			// It fails if another front has deleted a member that was down, and then the group stays.
			if p.current(handle) == g {
				_ = p.install(handle, g)
			}
		}
	}
	s.replication.followLinks()
}
