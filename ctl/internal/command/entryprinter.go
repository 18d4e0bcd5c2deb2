package command

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// entryPrinter writes entries and their targets in the session's format. It escapes each name once.
type entryPrinter struct {
	*Session
	keys    []program.Key
	labels  []string                     // what comes before each key's value
	actions map[*program.Action][]string // what comes before the parameters, and in JSON before each
}

func (s *Session) entryPrinter(keys []program.Key) *entryPrinter {
	p := &entryPrinter{Session: s, keys: keys, actions: map[*program.Action][]string{}}
	column := 20
	for _, key := range keys {
		column = max(column, len(keyName(key)))
	}
	for _, key := range keys {
		label := fmt.Sprintf("* %-*s: %-10s", column, printable.String(keyName(key)), strings.ToUpper(string(key.Kind)))
		if s.wantsJSON() {
			label = fmt.Sprintf(`{"field":%s,"match":%q,"value":`, jsonString(keyName(key)), key.Kind)
		}
		p.labels = append(p.labels, label)
	}
	return p
}

func (p *entryPrinter) actionLabels(a *program.Action) []string {
	if p.actions[a] != nil {
		return p.actions[a]
	}
	labels := []string{"Action entry: " + printable.String(a.Name) + " - "}
	if p.wantsJSON() {
		labels[0] = `"action":` + jsonString(a.Name)
		for _, param := range a.Params {
			labels = append(labels, `{"name":`+jsonString(param.Name)+`,"value":`)
		}
	}
	p.actions[a] = labels
	return labels
}

func (p *entryPrinter) appendHex(before string, value []byte) {
	p.pending = hex.AppendEncode(append(p.pending, before...), value)
}

func (p *entryPrinter) entryText(e *table.Entry) {
	p.append("Dumping entry 0x")
	p.pending = strconv.AppendUint(p.pending, uint64(e.Handle), 16)
	p.append("\nMatch key:\n")
	for i, m := range e.Key {
		p.appendHex(p.labels[i], m.Value)
		switch p.keys[i].Kind {
		case program.MatchLPM:
			p.appendInt("/", int64(m.PrefixLen))
		case program.MatchTernary:
			p.appendHex(" &&& ", m.Mask)
		case program.MatchRange:
			p.appendHex(" -> ", m.End)
		}
		p.append("\n")
	}
	if e.Priority >= 0 {
		p.appendInt("Priority: ", int64(e.Priority))
		p.append("\n")
	}
	p.targetText(e.Target)
	if e.Timeout != 0 {
		p.appendInt("Life: ", e.Idle.Milliseconds())
		p.appendInt("ms since hit, timeout is ", e.Timeout.Milliseconds())
		p.append("ms\n")
	}
}

func (p *entryPrinter) targetText(target table.Target) {
	switch target.Kind {
	case table.ToAction:
		p.append(p.actionLabels(target.Action)[0])
		for i, value := range target.Data {
			// bmv2 keeps parameters as numbers, and so forgets their leading zeros.
			for len(value) > 1 && value[0] == 0 {
				value = value[1:]
			}
			p.separate(i, ", ")
			p.appendHex("", value)
		}
		p.append("\n")
	case table.ToMember:
		p.appendInt("Index: member(", int64(target.Handle))
		p.append(")\n")
	case table.ToGroup:
		p.appendInt("Index: group(", int64(target.Handle))
		p.append(")\n")
	}
}

// hexValue is a field's value in JSON. It is a string, since JSON readers round large numbers.
type hexValue []byte

func (v hexValue) MarshalText() ([]byte, error) { return hex.AppendEncode([]byte("0x"), v), nil }

// valueJSON writes a hexValue.
func (p *entryPrinter) valueJSON(before string, value []byte) {
	p.append(before)
	p.appendHex(`"0x`, value)
	p.append(`"`)
}

func (p *entryPrinter) entryJSON(e *table.Entry) {
	p.appendInt(`{"handle":`, int64(e.Handle))
	p.append(`,"key":[`)
	for i, m := range e.Key {
		p.separate(i, ",")
		p.valueJSON(p.labels[i], m.Value)
		switch p.keys[i].Kind {
		case program.MatchLPM:
			p.appendInt(`,"prefix_length":`, int64(m.PrefixLen))
		case program.MatchTernary:
			p.valueJSON(`,"mask":`, m.Mask)
		case program.MatchRange:
			p.valueJSON(`,"end":`, m.End)
		}
		p.append("}")
	}
	p.append("]")
	if e.Priority >= 0 {
		p.appendInt(`,"priority":`, int64(e.Priority))
	}
	p.targetJSON(",", e.Target)
	if timeout := e.Timeout.Milliseconds(); timeout != 0 {
		p.appendInt(`,"timeout_ms":`, timeout)
	}
	if idle := e.Idle.Milliseconds(); idle != 0 && e.Timeout != 0 {
		p.appendInt(`,"idle_ms":`, idle)
	}
	p.append("}")
}

// targetJSON writes a target as members of an object, which the caller closes.
func (p *entryPrinter) targetJSON(before string, target table.Target) {
	p.append(before)
	switch target.Kind {
	case table.ToAction:
		labels := p.actionLabels(target.Action)
		p.append(labels[0])
		if len(target.Data) == 0 {
			return
		}
		p.append(`,"parameters":[`)
		for i, value := range target.Data {
			p.separate(i, ",")
			p.valueJSON(labels[1+i], value)
			p.append("}")
		}
		p.append("]")
	case table.ToMember:
		p.appendInt(`"member":`, int64(target.Handle))
	case table.ToGroup:
		p.appendInt(`"group":`, int64(target.Handle))
	}
}
