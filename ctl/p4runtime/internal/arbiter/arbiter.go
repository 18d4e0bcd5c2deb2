// Package arbiter elects the primary controller of each role, and queues the messages for each
// controller's stream. Nothing in it waits for a controller.
package arbiter

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/anypb"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// The limits on controllers.
const (
	MaxRoles   = 64
	MaxClients = 32 // in one role
)

// Config is what an Arbiter needs of its device.
type Config struct {
	DeviceID uint64
	// AsBMv2 holds elections as bmv2's server does, and not as the specification says.
	AsBMv2 bool
	// Lost counts messages that a controller should have got.
	Lost func(n uint64)
}

// Arbiter is the controllers of one device.
type Arbiter struct {
	config   Config
	audience atomic.Uint32 // changes under mu
	room     chan struct{}

	mu    sync.Mutex
	roles map[RoleID]*role
}

// RoleID names a role. Before version 1.4, roles had numbers. The zero RoleID is the default role.
type RoleID struct {
	Name   string
	Number uint64
}

type role struct {
	id      RoleID
	clients []*Client
	primary *Client       // or nil
	highest *p4v1.Uint128 // the highest election ID ever seen, or nil
	config  *anypb.Any    // the latest that a primary sent
}

// New returns an arbiter with no controller.
func New(c Config) *Arbiter {
	return &Arbiter{config: c, room: make(chan struct{}, 1), roles: map[RoleID]*role{{}: {}}}
}

// CheckDevice refuses a request for another device.
func (a *Arbiter) CheckDevice(id uint64) error {
	if id != a.config.DeviceID {
		return status.Errorf(codes.NotFound, "there is no device %d; this switch is device %d", id, a.config.DeviceID)
	}
	return nil
}

// CheckPrimary refuses a request that is not from the primary controller of its role.
func (a *Arbiter) CheckPrimary(deviceID uint64, id RoleID, election *p4v1.Uint128) error {
	if err := a.CheckDevice(deviceID); err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch r := a.roles[id]; {
	case a.config.AsBMv2:
		if !a.roles[RoleID{}].mayWriteAsBMv2(election) {
			return status.Error(codes.PermissionDenied, "Not primary")
		}
	case r == nil:
		return status.Errorf(codes.NotFound, "no controller has announced the role %.64q; send it in an arbitration update first", id.Name)
	case r.primary == nil || !same(election, r.primary.election):
		return status.Error(codes.PermissionDenied, "only the primary controller may do this; open a stream, and send an arbitration update with the highest election ID")
	}
	return nil
}

// Arbitrate handles a client's update, and reports whether its role has a new primary. An error must
// end its stream.
func (a *Arbiter) Arbitrate(c *Client, u *p4v1.MasterArbitrationUpdate) (promoted bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.config.AsBMv2 {
		u = asBMv2Reads(u)
	}
	r, err := a.admit(c, u)
	if err != nil || a.config.AsBMv2 && same(c.election, u.ElectionId) { // bmv2 does not answer a repetition
		return false, err
	}
	if c.role == nil {
		c.role, r.clients = r, append(r.clients, c)
	}
	c.election, c.namesRole = u.ElectionId, u.Role != nil
	before, told := r.primary, r.clients
	switch {
	case a.config.AsBMv2:
		r.electHighestConnected()
		if r.primary == before {
			told = []*Client{c}
		}
	case c.election != nil && (r.highest == nil || compare(c.election, r.highest) >= 0):
		r.primary, r.highest, r.config = c, c.election, u.Role.GetConfig()
	case before == c:
		r.primary = nil
	default:
		told = []*Client{c}
	}
	if r.primary != before {
		a.noteElection()
	}
	a.announce(r, told)
	return r.primary != nil && r.primary != before, nil
}

// admit returns the role of an acceptable update.
func (a *Arbiter) admit(c *Client, u *p4v1.MasterArbitrationUpdate) (*role, error) {
	id := RoleID{u.Role.GetName(), u.Role.GetId()}
	if c.role != nil && (u.DeviceId != a.config.DeviceID || id != c.role.id) {
		return nil, status.Error(codes.FailedPrecondition, "a stream keeps its device and its role; open another to change them")
	}
	if err := a.CheckDevice(u.DeviceId); err != nil {
		return nil, err
	}
	r := a.roles[id]
	if r == nil {
		if len(a.roles) >= MaxRoles && !a.forgetIdleRole() {
			return nil, status.Errorf(codes.ResourceExhausted, "the switch has controllers in %d roles already", MaxRoles)
		}
		r = &role{id: id}
		a.roles[id] = r
	}
	// Controllers such as finsy recognise a taken ID by bmv2's words.
	taken := slices.ContainsFunc(r.clients, func(other *Client) bool { return other != c && same(other.election, u.ElectionId) })
	switch {
	case taken && c.role == nil:
		return nil, status.Error(codes.InvalidArgument, "Election id already exists")
	case taken:
		return nil, status.Error(codes.InvalidArgument, "New election id already exists")
	case c.role == nil && a.config.AsBMv2 && len(r.clients) >= maxClientsOfBMv2:
		return nil, status.Error(codes.ResourceExhausted, "Too many connections")
	case c.role == nil && len(r.clients) >= MaxClients:
		return nil, status.Errorf(codes.ResourceExhausted, "the role has %d controllers already", MaxClients)
	}
	return r, nil
}

func (a *Arbiter) forgetIdleRole() bool {
	for id, r := range a.roles {
		if len(r.clients) == 0 && id != (RoleID{}) {
			delete(a.roles, id)
			return true
		}
	}
	return false
}

// Leave removes a client whose stream has ended, and reports whether another has become primary.
func (a *Arbiter) Leave(c *Client) (promoted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r := c.role
	if r == nil {
		return false
	}
	r.clients = slices.DeleteFunc(r.clients, func(other *Client) bool { return other == c })
	if r.primary != c {
		return false
	}
	r.primary = nil
	if a.config.AsBMv2 {
		r.electHighestConnected()
	}
	a.noteElection()
	a.announce(r, r.clients)
	return r.primary != nil
}

func (a *Arbiter) announce(r *role, to []*Client) {
	for _, c := range to {
		outcome := status.New(codes.AlreadyExists, "Is backup")
		switch r.primary {
		case c:
			outcome = status.New(codes.OK, "Is primary")
		case nil:
			outcome = status.New(codes.NotFound, "there is no primary controller")
		}
		u := &p4v1.MasterArbitrationUpdate{DeviceId: a.config.DeviceID, ElectionId: r.highest, Status: outcome.Proto()}
		if c.namesRole || r.config != nil {
			u.Role = &p4v1.Role{Name: r.id.Name, Id: r.id.Number, Config: r.config}
		}
		c.advise(&p4v1.StreamMessageResponse{Update: &p4v1.StreamMessageResponse_Arbitration{Arbitration: u}})
	}
}

// IsPrimary reports whether a client is the primary of its role.
func (a *Arbiter) IsPrimary(c *Client) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return c.role != nil && c.role.primary == c
}

func compare(a, b *p4v1.Uint128) int {
	return cmp.Or(cmp.Compare(a.High, b.High), cmp.Compare(a.Low, b.Low))
}

// same is false if either ID is unset.
func same(a, b *p4v1.Uint128) bool { return a != nil && b != nil && compare(a, b) == 0 }
