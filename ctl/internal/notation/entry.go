package notation

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// KeyName returns what the P4 source calls a key, or else its field's name.
func KeyName(key program.Key) string { return cmp.Or(key.Name, key.Field.String()) }

// Match writes what an entry has for one key field, such as 10.0.1.0/24.
func Match(key program.Key, m program.Match) string {
	name, width := KeyName(key), key.Field.Field.Width
	// Nobody looks up a 48-bit timestamp, or a prefix of what is no address.
	isAddress := width == 48 || key.Kind == program.MatchLPM || addressName.MatchString(name)
	value := format(name, width, m.Value, isAddress)
	switch key.Kind {
	case program.MatchLPM:
		return fmt.Sprintf("%s/%d", value, m.PrefixLen)
	case program.MatchTernary:
		if strings.ContainsAny(value, ".:") {
			return value + "&&&" + format(name, width, m.Mask, true)
		}
		return fmt.Sprintf("%s&&&0x%x", value, m.Mask)
	case program.MatchRange:
		return value + "->" + format(name, width, m.End, isAddress)
	}
	return value
}

// Key writes an entry's key, with its priority if the table has priorities.
func Key(t *program.Table, e table.Entry) string {
	var words []string
	for i, m := range e.Key {
		words = append(words, Match(t.Keys[i], m))
	}
	if HasPriorities(t) {
		words = append(words, fmt.Sprint("priority ", e.Priority))
	}
	return strings.Join(words, " ")
}

// HasPriorities reports whether commands give the table's entries a priority.
func HasPriorities(t *program.Table) bool {
	return t.Kind == program.MatchTernary || t.Kind == program.MatchRange
}

// Target writes what an entry or a default does, such as In.via(next_hop=1) or group 2.
func Target(to table.Target) string {
	switch to.Kind {
	case table.ToMember:
		return fmt.Sprint("member ", to.Handle)
	case table.ToGroup:
		return fmt.Sprint("group ", to.Handle)
	}
	words := make([]string, len(to.Action.Params))
	for i, param := range to.Action.Params {
		words[i] = param.Name + "=" + Value(param.Name, param.Width, fit(to.Data[i], param.Width))
	}
	return to.Action.Name + "(" + strings.Join(words, " ") + ")"
}

// fit pads or cuts a value to its width's bytes, since a client may send it at any length.
func fit(value []byte, width int) []byte {
	size := (width + 7) / 8
	padded := append(make([]byte, size), value...)
	return padded[len(padded)-size:]
}
