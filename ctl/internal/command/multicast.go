package command

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/tm"
)

// maxMapped bounds the ports and LAGs of a node, since replies spell out a digit for each.
const maxMapped = math.MaxUint16

func replicationTopic() Topic {
	return Topic{
		Title: "Multicast and mirroring",
		Notes: "A group is a list of nodes. A node makes a copy for each of its ports, and one for each of its LAGs, " +
			"all with its RID as `egress_rid`.",
		Commands: []Command{
			{Name: "mc_mgrp_create", Args: "GROUP", least: 1, most: 1, run: groupCreate, Summary: "Make an empty multicast group."},
			{Name: "mc_mgrp_destroy", Args: "GROUP", least: 1, most: 1, run: groupDestroy, Summary: "Remove a group, and keep its nodes."},
			{Name: "mc_node_create", Args: "RID PORT... [| LAG...]", least: 1, most: many, run: nodeCreate,
				Summary: "Make a node, and print its handle."},
			{Name: "mc_node_update", Args: "NODE PORT... [| LAG...]", least: 2, most: many, run: nodeUpdate,
				Summary: "Replace a node's ports and LAGs."},
			{Name: "mc_node_destroy", Args: "NODE", least: 1, most: 1, run: nodeDestroy, Summary: "Remove a node."},
			{Name: "mc_node_associate", Args: "GROUP NODE", least: 2, most: 2, Summary: "Put a node in a group.",
				run: association("Associating node %d to multicast group %d", (*tm.TM).Associate)},
			{Name: "mc_node_dissociate", Args: "GROUP NODE", least: 2, most: 2, Summary: "Take a node out of a group.",
				run: association("Dissociating node %d from multicast group %d", (*tm.TM).Dissociate)},
			{Name: "mc_set_lag_membership", Args: "LAG PORT...", least: 2, most: many, run: setLAG, Summary: "Replace a LAG's ports."},
			{Name: "mc_dump", most: many, run: multicastDump, Summary: "Print the groups and the LAGs."},
			{Name: "mirroring_add", Args: "SESSION PORT", least: 2, most: 2, run: mirrorToPort, Summary: "Send a session's clones to a port."},
			{Name: "mirroring_add_mc", Args: "SESSION GROUP", least: 2, most: 2, run: mirrorToGroup,
				Summary: "Send a session's clones to a multicast group."},
			{Name: "mirroring_set_truncation", Args: "SESSION BYTES", least: 2, most: 2, run: mirrorTruncate, Added: true,
				Summary: "Cut a session's clones to a length, or with 0 leave them whole."},
			{Name: "mirroring_delete", Args: "SESSION", least: 1, most: 1, run: mirrorDelete, Summary: "Remove a session."},
			{Name: "mirroring_get", Args: "SESSION", least: 1, most: 1, run: mirrorGet, Summary: "Print a session."},
		},
	}
}

// trafficRefusal gives an error of the traffic manager its reply, if it has a code.
func trafficRefusal(err error) (*Refusal, bool) {
	code, ok := errors.AsType[tm.Code](err)
	switch {
	case !ok:
		return nil, false
	case code == tm.SessionNotFound || code == tm.InvalidSessionID:
		return coded("mirroring", code.Error(), err), true
	}
	return coded("PRE", code.Error(), err), true
}

func groupCreate(s *Session, args []string) error {
	group, err := number32(args[0], "multicast group id")
	if err != nil {
		return err
	}
	s.printf("Creating multicast group %d", group)
	return s.device.TM().CreateGroup(group)
}

func groupDestroy(s *Session, args []string) error {
	group, err := number32(args[0], "multicast group id")
	if err == nil {
		s.printf("Destroying multicast group %d", group)
		s.device.TM().DestroyGroup(group)
	}
	return err
}

// numberSet reads port or LAG numbers, and returns them sorted.
func numberSet(words []string, what string) ([]uint32, error) {
	set := make([]uint32, len(words))
	for i, word := range words {
		n, ok := literal.Count(word)
		if !ok || n > maxMapped {
			return nil, refuse(fmt.Sprintf("'%s' is not a valid %s number", word, what),
				"%s is not a %s number from 0 to %d", names.Quote(word), what, maxMapped)
		}
		set[i] = uint32(n)
	}
	slices.Sort(set)
	for i := 1; i < len(set); i++ {
		if set[i] == set[i-1] {
			return nil, refuse(fmt.Sprintf("Found duplicate %s number '%d'", what, set[i]), "%s %d is there twice; name it once", what, set[i])
		}
	}
	return set, nil
}

// bitmap writes a sorted set as binary digits, the highest first.
func bitmap(set []uint32) string {
	if len(set) == 0 {
		return ""
	}
	top := set[len(set)-1]
	digits := bytes.Repeat([]byte{'0'}, int(top)+1)
	for _, n := range set {
		digits[top-n] = '1'
	}
	return string(digits)
}

func portsAndLAGs(words []string) (ports, lags []uint32, err error) {
	if bar := slices.Index(words, "|"); bar >= 0 {
		if lags, err = numberSet(words[bar+1:], "lag"); err != nil {
			return nil, nil, err
		}
		words = words[:bar]
	}
	ports, err = numberSet(words, "port")
	return ports, lags, err
}

func nodeCreate(s *Session, args []string) error {
	rid, err := number(args[0], "rid", math.MaxUint16)
	if err != nil {
		return err
	}
	ports, lags, err := portsAndLAGs(args[1:])
	if err != nil {
		return err
	}
	s.printf("Creating node with rid %d , port map %s and lag map %s", rid, bitmap(ports), bitmap(lags))
	handle, err := s.device.TM().CreateNode(uint16(rid), ports, lags)
	if err == nil {
		s.created("node was created", handle)
	}
	return err
}

func nodeUpdate(s *Session, args []string) error {
	node, err := number32(args[0], "node handle")
	if err != nil {
		return err
	}
	ports, lags, err := portsAndLAGs(args[1:])
	if err != nil {
		return err
	}
	s.printf("Updating node %d with port map %s and lag map %s", node, bitmap(ports), bitmap(lags))
	return s.device.TM().UpdateNode(node, ports, lags)
}

func nodeDestroy(s *Session, args []string) error {
	node, err := number32(args[0], "node handle")
	if err != nil {
		return err
	}
	s.printf("Destroying node %d", node)
	return s.device.TM().DestroyNode(node)
}

func association(reply string, change func(t *tm.TM, group, node uint32) error) func(*Session, []string) error {
	return func(s *Session, args []string) error {
		group, err := number32(args[0], "multicast group id")
		if err != nil {
			return err
		}
		node, err := number32(args[1], "node handle")
		if err != nil {
			return err
		}
		s.printf(reply, node, group)
		return change(s.device.TM(), group, node)
	}
}

func setLAG(s *Session, args []string) error {
	lag, err := number32(args[0], "lag index")
	if err != nil {
		return err
	}
	ports, err := numberSet(args[1:], "lag") // bmv2's replies call these ports LAGs
	if err != nil {
		return err
	}
	s.printf("Setting lag membership: %d <- %s", lag, bitmap(ports))
	return s.device.TM().SetLAG(lag, ports)
}

func multicastDump(s *Session, _ []string) error {
	state := s.device.TM().State()
	nodes := map[uint32]tm.Node{}
	for _, node := range state.Nodes {
		nodes[node.Handle] = node
	}
	s.printf("%s\nMC ENTRIES", sectionRule)
	for _, group := range slices.Backward(state.Groups) { // newest first, as bmv2 has them
		s.printf("%s\nmgrp(%d)", itemRule, group.ID)
		for _, handle := range group.Nodes {
			node := nodes[handle]
			s.printf("  -> (L1h=%d, rid=%d) -> (ports=%s, lags=%s)", handle, node.RID, bracketed(node.Ports), bracketed(node.LAGs))
		}
	}
	s.printf("%s\nLAGS", sectionRule)
	for _, lag := range slices.Backward(state.LAGs) {
		s.printf("lag(%d) -> ports=%s", lag.Index, bracketed(lag.Ports))
	}
	s.printf(sectionRule)
	s.result = object{"groups": listOf(state.Groups), "nodes": listOf(state.Nodes), "lags": listOf(state.LAGs)}
	return nil
}

// listOf makes an empty list [] in JSON, and not null.
func listOf[T any](list []T) []T { return append([]T{}, list...) }
