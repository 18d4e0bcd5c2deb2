package thrift

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/bmx-switch/bmx/tm"
)

// multicastService is simple_pre_lag.
type multicastService struct{ tm *tm.TM }

// maxMapLength is far above the 512 ports of bmv2's maps, and bounds the copies that one request asks for.
const maxMapLength = 1 << 16

// readMap returns the numbers that are set in a string of bits, whose last is number 0.
func readMap(bits string) (numbers []uint32, err error) {
	if len(bits) > maxMapLength {
		return nil, fmt.Errorf("a map of %d bits is over the limit of %d", len(bits), maxMapLength)
	}
	for n := range len(bits) {
		switch bit := bits[len(bits)-1-n]; bit {
		case '1':
			numbers = append(numbers, uint32(n))
		case '0':
		default:
			return nil, fmt.Errorf("a map has %q, where it may have only 0 and 1", bit)
		}
	}
	return numbers, nil
}

// change runs do with the ports and LAGs of a request, which most methods leave empty.
func change(cxt int32, portMap, lagMap string, do func(ports, lags []uint32) error) error {
	ports, errPorts := readMap(portMap)
	lags, errLAGs := readMap(lagMap)
	if err := errors.Join(checkContext(cxt), errPorts, errLAGs); err != nil {
		return err
	}
	return multicastRefusal(do(ports, lags))
}

func (s *multicastService) BmMcMgrpCreate(_ context.Context, cxt, group int32) (int32, error) {
	return group, change(cxt, "", "", func(_, _ []uint32) error { return s.tm.CreateGroup(uint32(group)) })
}

func (s *multicastService) BmMcMgrpDestroy(_ context.Context, cxt, group int32) error {
	return change(cxt, "", "", func(_, _ []uint32) error {
		s.tm.DestroyGroup(uint32(group))
		return nil
	})
}

func (s *multicastService) BmMcNodeCreate(_ context.Context, cxt, rid int32, portMap, lagMap string) (int32, error) {
	var node uint32
	err := change(cxt, portMap, lagMap, func(ports, lags []uint32) (err error) {
		node, err = s.tm.CreateNode(uint16(rid), ports, lags)
		return err
	})
	return int32(node), err
}

func (s *multicastService) BmMcNodeUpdate(_ context.Context, cxt, node int32, portMap, lagMap string) error {
	return change(cxt, portMap, lagMap, func(ports, lags []uint32) error { return s.tm.UpdateNode(uint32(node), ports, lags) })
}

func (s *multicastService) BmMcNodeDestroy(_ context.Context, cxt, node int32) error {
	return change(cxt, "", "", func(_, _ []uint32) error { return s.tm.DestroyNode(uint32(node)) })
}

func (s *multicastService) BmMcNodeAssociate(_ context.Context, cxt, group, node int32) error {
	return change(cxt, "", "", func(_, _ []uint32) error { return s.tm.Associate(uint32(group), uint32(node)) })
}

func (s *multicastService) BmMcNodeDissociate(_ context.Context, cxt, group, node int32) error {
	return change(cxt, "", "", func(_, _ []uint32) error { return s.tm.Dissociate(uint32(group), uint32(node)) })
}

func (s *multicastService) BmMcSetLagMembership(_ context.Context, cxt int32, lag int16, portMap string) error {
	return change(cxt, portMap, "", func(ports, _ []uint32) error { return s.tm.SetLAG(uint32(uint16(lag)), ports) })
}

// BmMcGetEntries writes bmv2's JSON, in which a node is two entries: one at level 1 with its RID,
// and one at level 2 with its ports. Here both have the node's handle. bmv2 lists the newest first.
func (s *multicastService) BmMcGetEntries(_ context.Context, cxt int32) (string, error) {
	if err := checkContext(cxt); err != nil {
		return "", err
	}
	type object = map[string]any
	list := func(numbers []uint32) []uint32 { return append([]uint32{}, numbers...) } // never null
	root := map[string][]object{"mgrps": {}, "l1_handles": {}, "l2_handles": {}, "lags": {}}
	state := s.tm.State()
	for _, g := range slices.Backward(state.Groups) {
		root["mgrps"] = append(root["mgrps"], object{"id": g.ID, "l1_handles": list(g.Nodes)})
	}
	for _, n := range slices.Backward(state.Nodes) {
		root["l1_handles"] = append(root["l1_handles"], object{"handle": n.Handle, "rid": n.RID, "l2_handle": n.Handle})
		root["l2_handles"] = append(root["l2_handles"], object{"handle": n.Handle, "ports": list(n.Ports), "lags": list(n.LAGs)})
	}
	for _, l := range slices.Backward(state.LAGs) {
		root["lags"] = append(root["lags"], object{"id": l.Index, "ports": list(l.Ports)})
	}
	text, err := json.Marshal(root)
	return string(text), err
}
