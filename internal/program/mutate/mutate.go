// Package mutate damages JSON and keeps it well formed. Fuzz targets use it because changing bytes
// at random seldom gets a program past the syntax.
package mutate

import (
	"encoding/json"
	"maps"
	"slices"
)

var oddities = []any{
	nil, true, false, -1, 0, 1, 7, 8, 63, 64, 65, 128, 1 << 16, 1 << 40, "", "*", "$valid$", "default",
	"0x0", "-0x1", "0x40", "0xffffffffffffffff", "0x10000000000000000", []any{}, map[string]any{},
}

// slot is a place that holds a value. Slots of one key mostly hold things of one kind.
type slot struct {
	key   string
	value any
	set   func(any)
}

func collect(slots []slot, key string, node any) []slot {
	switch node := node.(type) {
	case map[string]any:
		for _, k := range slices.Sorted(maps.Keys(node)) {
			if k != "source_info" {
				slots = collect(append(slots, slot{k, node[k], func(v any) { node[k] = v }}), k, node[k])
			}
		}
	case []any:
		for i := range node {
			slots = collect(append(slots, slot{key + "[]", node[i], func(v any) { node[i] = v }}), key+"[]", node[i])
		}
	}
	return slots
}

// JSON returns text with one edit for each five bytes of edits, up to eight. An edit replaces a value
// with an odd one, or with a copy of another of the same key. Text that is not JSON stays as it is.
func JSON(text, edits []byte) []byte {
	var tree any
	if len(edits) < 5 || json.Unmarshal(text, &tree) != nil {
		return text
	}
	slots := collect(nil, "", tree)
	for edits = edits[:min(len(edits), 40)]; len(edits) >= 5 && len(slots) > 0; edits = edits[5:] {
		target := slots[(int(edits[0])<<8|int(edits[1]))%len(slots)]
		choice := int(edits[2])<<8 | int(edits[3])
		replacement := oddities[choice%len(oddities)]
		if edits[4]%4 != 0 {
			alike := slices.DeleteFunc(slices.Clone(slots), func(s slot) bool { return s.key != target.key })
			replacement = alike[choice%len(alike)].value
		}
		// A copy, since the replacement may hold the target.
		encoded, _ := json.Marshal(replacement)
		target.set(json.RawMessage(encoded))
	}
	text, _ = json.Marshal(tree) // it holds only what JSON can
	return text
}
