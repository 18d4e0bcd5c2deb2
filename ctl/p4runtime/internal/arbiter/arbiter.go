// Package arbiter elects the primary controller of each role, and queues the messages for each
// controller's stream. Nothing in it waits for a controller.
package arbiter

import (
	"cmp"
	"slices"
	"sync"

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

// Arbiter is the controllers of one device.
type Arbiter struct {
	deviceID uint64
	lost     func(n uint64)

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

// New returns an arbiter with no controller. It calls lost for messages that no controller gets.
func New(deviceID uint64, lost func(n uint64)) *Arbiter {
	return &Arbiter{deviceID: deviceID, lost: lost, roles: map[RoleID]*role{{}: {}}}
}

// CheckDevice refuses a request for another device.
func (a *Arbiter) CheckDevice(id uint64) error {
	if id != a.deviceID {
		return status.Errorf(codes.NotFound, "there is no device %d; this switch is device %d", id, a.deviceID)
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
	case r == nil:
		return status.Errorf(codes.NotFound, "no controller has announced the role %.64q; send it in an arbitration update first", id.Name)
	case r.primary == nil || !same(election, r.primary.election):
		return status.Error(codes.PermissionDenied, "only the primary controller may do this; open a stream, and send an arbitration update with the highest election ID")
	}
	return nil
}

// Arbitrate handles a client's update, and reports whether it has just become a primary. An error
// must end its stream.
func (a *Arbiter) Arbitrate(c *Client, u *p4v1.MasterArbitrationUpdate) (promoted bool, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r, err := a.admit(c, u)
	if err != nil {
		return false, err
	}
	if c.role == nil {
		c.role, r.clients = r, append(r.clients, c)
	}
	c.election, c.namesRole = u.ElectionId, u.Role != nil
	wasPrimary, told := r.primary == c, r.clients
	switch {
	case c.election != nil && (r.highest == nil || compare(c.election, r.highest) >= 0):
		r.primary, r.highest, r.config = c, c.election, u.Role.GetConfig()
	case wasPrimary:
		r.primary = nil
	default:
		told = []*Client{c}
	}
	a.announce(r, told)
	return r.primary == c && !wasPrimary, nil
}

// admit returns the role of an acceptable update.
func (a *Arbiter) admit(c *Client, u *p4v1.MasterArbitrationUpdate) (*role, error) {
	id := RoleID{u.Role.GetName(), u.Role.GetId()}
	if c.role != nil && (u.DeviceId != a.deviceID || id != c.role.id) {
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
	switch {
	case slices.ContainsFunc(r.clients, func(other *Client) bool { return other != c && same(other.election, u.ElectionId) }):
		return nil, status.Error(codes.InvalidArgument, "another controller has that election ID; choose a different one")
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

// Leave removes a client whose stream has ended. It may be called twice.
func (a *Arbiter) Leave(c *Client) {
	a.mu.Lock()
	defer a.mu.Unlock()
	r := c.role
	if r == nil {
		return
	}
	r.clients = slices.DeleteFunc(r.clients, func(other *Client) bool { return other == c })
	if r.primary == c {
		r.primary = nil
		a.announce(r, r.clients)
	}
}

func (a *Arbiter) announce(r *role, to []*Client) {
	for _, c := range to {
		outcome := status.New(codes.AlreadyExists, "this controller is a backup")
		switch r.primary {
		case c:
			outcome = status.New(codes.OK, "this controller is the primary")
		case nil:
			outcome = status.New(codes.NotFound, "there is no primary controller")
		}
		u := &p4v1.MasterArbitrationUpdate{DeviceId: a.deviceID, ElectionId: r.highest, Status: outcome.Proto()}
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

// Notify queues a message for the primary of every role.
func (a *Arbiter) Notify(m *p4v1.StreamMessageResponse) {
	a.mu.Lock()
	defer a.mu.Unlock()
	primaries := 0
	for _, r := range a.roles {
		if r.primary != nil {
			primaries++
			a.Tell(r.primary, m)
		}
	}
	if primaries == 0 {
		a.lost(1)
	}
}

// Tell queues a message for one client, or counts it as lost if the client is too far behind.
func (a *Arbiter) Tell(c *Client, m *p4v1.StreamMessageResponse) {
	if !c.offer(m) {
		a.lost(1)
	}
}

func compare(a, b *p4v1.Uint128) int {
	return cmp.Or(cmp.Compare(a.High, b.High), cmp.Compare(a.Low, b.Low))
}

// same is false if either ID is unset.
func same(a, b *p4v1.Uint128) bool { return a != nil && b != nil && compare(a, b) == 0 }
