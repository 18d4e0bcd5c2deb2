package schema

import (
	"slices"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// Reply is memory for the messages of one table entry, which are good until the next is encoded into
// it. A long read that made new ones would keep the collector running, and that takes time from workers.
type Reply struct {
	entry   p4v1.TableEntry
	matches []*p4v1.FieldMatch // by field
	masked  values
	action  p4v1.Action
	params  []*p4v1.Action_Param
	choice  p4v1.TableAction
	direct  p4v1.TableAction_Action
}

// atLeast makes a list have n messages or more.
func atLeast[M any](list *[]*M, n int) []*M {
	for len(*list) < n {
		*list = append(*list, new(M))
	}
	return slices.Clip((*list)[:n])
}

// Direct returns the TableAction that runs an action, or nil for nil.
func (r *Reply) Direct(action *p4v1.Action) *p4v1.TableAction {
	if action == nil {
		return nil
	}
	r.choice.Type, r.direct.Action = &r.direct, action
	return &r.choice
}

// Each of these makes a match one of its kind, unless it is already, and returns the part to fill.

func asExact(m *p4v1.FieldMatch) *p4v1.FieldMatch_Exact {
	if m.GetExact() == nil {
		m.FieldMatchType = &p4v1.FieldMatch_Exact_{Exact: new(p4v1.FieldMatch_Exact)}
	}
	return m.GetExact()
}

func asLPM(m *p4v1.FieldMatch) *p4v1.FieldMatch_LPM {
	if m.GetLpm() == nil {
		m.FieldMatchType = &p4v1.FieldMatch_Lpm{Lpm: new(p4v1.FieldMatch_LPM)}
	}
	return m.GetLpm()
}

func asTernary(m *p4v1.FieldMatch) *p4v1.FieldMatch_Ternary {
	if m.GetTernary() == nil {
		m.FieldMatchType = &p4v1.FieldMatch_Ternary_{Ternary: new(p4v1.FieldMatch_Ternary)}
	}
	return m.GetTernary()
}
