package schema

import (
	"cmp"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// Actions is the actions of a table or of a profile. The program has a copy of an action for each
// table that uses it, so they are known by name.
type Actions struct {
	byID   map[uint32]*action
	byName map[string]*action
}

type action struct {
	Object
	dialect
	spec   *program.Action
	scope  p4config.ActionRef_Scope
	params []uint32 // the ID of each of the program's parameters
}

func (b *binder) bindActions(set *Actions, refs []*p4config.ActionRef, specs []*program.Action) error {
	if set.byID == nil {
		*set = Actions{map[uint32]*action{}, map[string]*action{}}
	}
	for _, ref := range refs {
		info, err := b.actions.Get(ref.GetId())
		if err != nil {
			return err
		}
		a := &action{Object: objectOf(info.Preamble), dialect: b.dialect, scope: ref.Scope}
		if a.spec, err = named(specs, info, func(a *program.Action) string { return a.Name }); err == nil {
			err = a.bindParams(info.Params)
		}
		if err != nil {
			return Within(err, "action", a.Name)
		}
		if set.byID[a.ID] == nil {
			set.byID[a.ID], set.byName[a.Name] = a, a
		}
	}
	return nil
}

// bindParams goes by position, because p4c may rename a parameter in the program.
func (a *action) bindParams(infos []*p4config.Action_Param) error {
	if len(infos) != len(a.spec.Params) {
		return Invalid("it has %d parameters in the P4Info and %d in the program", len(infos), len(a.spec.Params))
	}
	for i, info := range infos {
		if slices.Contains(a.params, info.GetId()) {
			return Invalid("two parameters have the ID %d", info.GetId())
		}
		if err := checkWidth(info.GetBitwidth(), info.GetTypeName(), a.spec.Params[i].Width); err != nil {
			return Within(err, "parameter", info.GetName())
		}
		a.params = append(a.params, info.GetId())
	}
	return nil
}

// DecodeAction returns an action with a value for each parameter, for an entry or for the default.
func (set *Actions) DecodeAction(in *p4v1.Action, asDefault bool, scratch *Scratch) (*program.Action, [][]byte, error) {
	a := set.byID[in.GetActionId()]
	switch {
	case in == nil:
		return nil, nil, Invalid("the action is missing")
	case a == nil:
		return nil, nil, Invalid("the P4Info gives it no action with ID %d", in.ActionId)
	case asDefault && a.scope == p4config.ActionRef_TABLE_ONLY:
		return nil, nil, status.Errorf(codes.PermissionDenied, "action %s is @tableonly, so it cannot be the default", a.Name)
	case !asDefault && a.scope == p4config.ActionRef_DEFAULT_ONLY:
		return nil, nil, status.Errorf(codes.PermissionDenied, "action %s is @defaultonly, so it can only be the default", a.Name)
	}
	data, err := a.decode(in.Params, scratch)
	return a.spec, data, Within(err, "action", a.Name)
}

func (a *action) decode(params []*p4v1.Action_Param, scratch *Scratch) (data [][]byte, err error) {
	data, room := scratch.newData(len(a.params))
	for _, p := range params {
		i := slices.Index(a.params, p.GetParamId())
		if i < 0 {
			return nil, Invalid("the P4Info gives it no parameter with ID %d", p.GetParamId())
		}
		spec := a.spec.Params[i]
		if data[i] != nil {
			return nil, Invalid("parameter %s is given twice", spec.Name)
		}
		if data[i], err = a.padded(p.GetValue(), spec.Width, room); err != nil {
			return nil, Within(err, "parameter", spec.Name)
		}
	}
	if i := slices.IndexFunc(data, func(value []byte) bool { return value == nil }); i >= 0 {
		return nil, Invalid("parameter %s is missing", a.spec.Params[i].Name)
	}
	return data, nil
}

// EncodeAction returns nil for an action that the P4Info does not list.
func (set *Actions) EncodeAction(spec *program.Action, data [][]byte, reply *Reply) *p4v1.Action {
	if spec == nil || set.byName[spec.Name] == nil {
		return nil
	}
	a := set.byName[spec.Name]
	out := &reply.action
	out.ActionId, out.Params = a.ID, atLeast(&reply.params, min(len(data), len(a.params)))
	for i, p := range out.Params {
		p.ParamId, p.Value = a.params[i], Canonical(data[i])
	}
	return out
}

// initialAction returns the default that the P4Info gives a table, or nil if it gives none.
func (set *Actions) initialAction(info *p4config.Table) *p4v1.Action {
	a := &p4v1.Action{ActionId: cmp.Or(info.InitialDefaultAction.GetActionId(), info.ConstDefaultActionId)}
	for _, arg := range info.InitialDefaultAction.GetArguments() {
		a.Params = append(a.Params, &p4v1.Action_Param{ParamId: arg.ParamId, Value: Canonical(arg.Value)})
	}
	if none := set.byName["NoAction"]; a.ActionId == 0 && none != nil {
		a.ActionId = none.ID
	}
	if a.ActionId == 0 {
		return nil
	}
	return a
}
