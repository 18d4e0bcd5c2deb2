package arbiter

import (
	"cmp"
	"slices"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// bmv2's server has one election, whatever roles the controllers name, and forgets an election ID as
// soon as its controller leaves.

const maxClientsOfBMv2 = 16

// asBMv2Reads returns an update without its role. An election ID that is unset is 0, and can win.
func asBMv2Reads(u *p4v1.MasterArbitrationUpdate) *p4v1.MasterArbitrationUpdate {
	return &p4v1.MasterArbitrationUpdate{DeviceId: u.DeviceId, ElectionId: cmp.Or(u.ElectionId, new(p4v1.Uint128))}
}

// electHighestConnected makes the client with the highest election ID the primary.
func (r *role) electHighestConnected() {
	r.primary, r.highest = nil, nil
	if len(r.clients) > 0 {
		r.primary = slices.MaxFunc(r.clients, func(a, b *Client) int { return compare(a.election, b.election) })
		r.highest = r.primary.election
	}
}

// mayWriteAsBMv2 lets a request with no election ID through while no controller has a stream.
func (r *role) mayWriteAsBMv2(election *p4v1.Uint128) bool {
	if r.primary == nil {
		return election == nil
	}
	return same(cmp.Or(election, new(p4v1.Uint128)), r.primary.election)
}
