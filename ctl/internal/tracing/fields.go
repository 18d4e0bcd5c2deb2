package tracing

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
)

func indexFields(p *program.Model) *names.Index[program.FieldRef] {
	fields := names.NewIndex[program.FieldRef]("field")
	for _, header := range p.Headers {
		for _, field := range header.Type.Fields {
			ref := program.FieldRef{Header: header, Field: field}
			fields.Add(ref.String(), ref)
		}
	}
	return fields
}

// findField also takes the P4 source's hdr.ipv4.dst and meta.vrf, where the JSON says ipv4.dst and
// scalars.meta_t.vrf.
func findField(fields *names.Index[program.FieldRef], name string) (program.FieldRef, error) {
	ref, err := fields.Find(name)
	if err == nil {
		return ref, nil
	}
	_, inner, _ := strings.Cut(name, ".")
	if found, missing := fields.Find(inner); missing == nil && (found.Header.Metadata || strings.Contains(inner, ".")) {
		return found, nil
	}
	return ref, &names.Error{Kind: "field", Name: name, Ambiguous: isAmbiguous(err), Choices: suggestFields(fields, name)}
}

func isAmbiguous(err error) bool {
	e, ok := errors.AsType[*names.Error](err)
	return ok && e.Ambiguous
}

// suggestFields tries ever shorter endings of a name for a slip, and else offers its header's fields.
func suggestFields(fields *names.Index[program.FieldRef], name string) []string {
	var siblings []string
	if parts := strings.Split(name, "."); len(parts) > 1 {
		prefix := parts[len(parts)-2] + "."
		siblings = slices.DeleteFunc(fields.Names(), func(full string) bool {
			return !strings.HasPrefix(full, prefix) || strings.Contains(full, "$")
		})
	}
	for ending, more := name, true; more; _, ending, more = strings.Cut(ending, ".") {
		if siblings != nil && !strings.Contains(ending, ".") {
			break // another header's field is a worse guess than this one's
		}
		ref, err := fields.Find(ending)
		if err == nil {
			return []string{ref.String()}
		}
		if e, ok := errors.AsType[*names.Error](err); ok && len(e.Choices) > 0 {
			return e.Choices
		}
	}
	if siblings != nil {
		return siblings
	}
	return fieldsLike(fields, name[strings.LastIndex(name, ".")+1:])
}

// fieldsLike returns the fields whose own name is nearest to a word, in whichever headers.
func fieldsLike(fields *names.Index[program.FieldRef], word string) []string {
	byOwnName := map[string][]string{}
	for _, full := range fields.Names() {
		ref, _ := fields.Exact(full)
		byOwnName[ref.Field.Name] = append(byOwnName[ref.Field.Name], full)
	}
	return byOwnName[names.Nearest(word, slices.Sorted(maps.Keys(byOwnName)))]
}
