package thrift

import (
	"github.com/bmx-switch/bmx/ctl/thrift/internal/standard"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

var paramTypes = map[program.MatchKind]standard.BmMatchParamType{
	program.MatchExact:   standard.BmMatchParamType_EXACT,
	program.MatchLPM:     standard.BmMatchParamType_LPM,
	program.MatchTernary: standard.BmMatchParamType_TERNARY,
	program.MatchValid:   standard.BmMatchParamType_VALID,
	program.MatchRange:   standard.BmMatchParamType_RANGE,
}

// readKey checks the kinds of a key's fields. The table checks their number and their lengths.
func readKey(spec *program.Table, params []*standard.BmMatchParam) ([]program.Match, error) {
	key := make([]program.Match, len(params))
	for i, p := range params {
		if i < len(spec.Keys) && p.Type != paramTypes[spec.Keys[i].Kind] {
			return nil, table.BadMatchKey
		}
		switch {
		case p.Type == standard.BmMatchParamType_EXACT && p.Exact != nil:
			key[i].Value = p.Exact.Key
		case p.Type == standard.BmMatchParamType_LPM && p.Lpm != nil:
			key[i] = program.Match{Value: p.Lpm.Key, PrefixLen: int(p.Lpm.PrefixLength)}
		case p.Type == standard.BmMatchParamType_TERNARY && p.Ternary != nil:
			key[i] = program.Match{Value: p.Ternary.Key, Mask: p.Ternary.Mask}
		case p.Type == standard.BmMatchParamType_RANGE && p.Range != nil:
			key[i] = program.Match{Value: p.Range.Start, End: p.Range.End_}
		case p.Type == standard.BmMatchParamType_VALID && p.Valid != nil:
			key[i].Value = []byte{0}
			if p.Valid.Key {
				key[i].Value[0] = 1
			}
		default:
			return nil, table.BadMatchKey
		}
	}
	return key, nil
}

func readPriority(options *standard.BmAddEntryOptions) int {
	if options == nil {
		return 0
	}
	return int(options.GetPriority())
}

func writeMatch(kind program.MatchKind, m program.Match) *standard.BmMatchParam {
	p := &standard.BmMatchParam{Type: paramTypes[kind]}
	switch kind {
	case program.MatchExact:
		p.Exact = &standard.BmMatchParamExact{Key: m.Value}
	case program.MatchLPM:
		p.Lpm = &standard.BmMatchParamLPM{Key: m.Value, PrefixLength: int32(m.PrefixLen)}
	case program.MatchTernary:
		p.Ternary = &standard.BmMatchParamTernary{Key: m.Value, Mask: m.Mask}
	case program.MatchRange:
		p.Range = &standard.BmMatchParamRange{Start: m.Value, End_: m.End}
	case program.MatchValid:
		p.Valid = &standard.BmMatchParamValid{Key: m.Value[0] == 1}
	}
	return p
}

func writeEntry(spec *program.Table, e table.Entry) *standard.BmMtEntry {
	out := &standard.BmMtEntry{
		Options:     &standard.BmAddEntryOptions{Priority: new(int32(e.Priority))},
		EntryHandle: int32(e.Handle),
		ActionEntry: writeTarget(e.Target),
	}
	for i, m := range e.Key {
		out.MatchKey = append(out.MatchKey, writeMatch(spec.Keys[i].Kind, m))
	}
	if e.Timeout != 0 {
		out.Life = &standard.BmMtEntryLife{TimeoutMs: int32(e.Timeout.Milliseconds()), TimeSinceHitMs: int32(e.Idle.Milliseconds())}
	}
	return out
}

// blankEntry is an entry with nothing set but the structs that the wire needs.
func blankEntry() *standard.BmMtEntry {
	return &standard.BmMtEntry{Options: &standard.BmAddEntryOptions{}, ActionEntry: &standard.BmActionEntry{}}
}

func writeTarget(t table.Target) *standard.BmActionEntry {
	switch t.Kind {
	case table.ToMember:
		return &standard.BmActionEntry{ActionType: standard.BmActionEntryType_MBR_HANDLE, MbrHandle: new(int32(t.Handle))}
	case table.ToGroup:
		return &standard.BmActionEntry{ActionType: standard.BmActionEntryType_GRP_HANDLE, GrpHandle: new(int32(t.Handle))}
	}
	return &standard.BmActionEntry{
		ActionType: standard.BmActionEntryType_ACTION_DATA, ActionName: &t.Action.Name, ActionData: writeData(t.Data)}
}

// writeData drops leading zero bytes, as bmv2 does; its CLI prints what it gets.
func writeData(data [][]byte) [][]byte {
	out := make([][]byte, len(data))
	for i, value := range data {
		for len(value) > 1 && value[0] == 0 {
			value = value[1:]
		}
		out[i] = value
	}
	return out
}
