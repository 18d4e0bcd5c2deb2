package tracing

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/trace"
)

// Filter chooses packets. Its zero value takes all.
type Filter struct {
	ports  []uint32 // any of them
	fields []test   // all of them
}

type test struct {
	header, field, full string
	value, mask         []byte
}

// ParseFilter reads terms of the forms port=N, FIELD=VALUE, FIELD=VALUE/LENGTH and FIELD=VALUE&&&MASK.
func ParseFilter(p *program.Program, terms []string) (f Filter, err error) {
	fields := indexFields(p)
	for _, term := range terms {
		name, value, ok := strings.Cut(term, "=")
		value = strings.TrimPrefix(value, "=")
		if !ok {
			return f, fmt.Errorf("filter %s: write port=N or FIELD=VALUE", names.Quote(term))
		}
		if name == "port" || name == "ingress_port" || name == "standard_metadata.ingress_port" {
			port, ok := literal.Count(value)
			if !ok || port > math.MaxUint32 {
				return f, fmt.Errorf("filter %s: that is not a port number", names.Quote(term))
			}
			f.ports = append(f.ports, uint32(port))
			continue
		}
		t, err := parseTest(fields, name, value)
		if err != nil {
			return f, fmt.Errorf("filter %s: %w", names.Quote(term), err)
		}
		f.fields = append(f.fields, t)
	}
	return f, nil
}

func indexFields(p *program.Program) *names.Index[program.FieldRef] {
	fields := names.NewIndex[program.FieldRef]("field")
	for _, header := range p.Headers {
		for _, field := range header.Type.Fields {
			ref := program.FieldRef{Header: header, Field: field}
			fields.Add(ref.String(), ref)
		}
	}
	return fields
}

func parseTest(fields *names.Index[program.FieldRef], name, text string) (test, error) {
	ref, err := fields.Find(name)
	// The P4 source says hdr.ipv4.dst and meta.vrf where the JSON says ipv4.dst and scalars.meta_t.vrf.
	if _, inner, _ := strings.Cut(name, "."); err != nil {
		if strings.Contains(inner, ".") {
			ref, err = fields.Find(inner)
		} else if found, missing := fields.Find(inner); missing == nil && found.Header.Metadata {
			ref, err = found, nil
		}
	}
	if err != nil {
		return test{}, err
	}
	t := test{header: ref.Header.Name, field: ref.Field.Name, full: ref.String()}
	width := ref.Field.Width
	text, maskText, masked := strings.Cut(text, "&&&")
	text, lengthText, prefixed := strings.Cut(text, "/")
	var bad *literal.Error
	t.value, bad = literal.Append(nil, text, width)
	if bad != nil {
		return t, bad
	}
	t.mask = bytes.Repeat([]byte{0xff}, len(t.value))
	switch {
	case masked:
		t.mask, bad = literal.Append(nil, maskText, width)
		if bad != nil {
			return t, bad
		}
	case prefixed:
		length, ok := literal.Count(lengthText)
		if !ok || length > uint64(width) {
			return t, fmt.Errorf("the prefix length must be from 0 to %d", width)
		}
		for bit := range width - int(length) {
			t.mask[len(t.mask)-1-bit/8] &^= 1 << (bit % 8)
		}
	}
	return t, nil
}

func (f Filter) takesPort(port uint32, _ []byte) bool {
	return len(f.ports) == 0 || slices.Contains(f.ports, port)
}

// takes reports whether each field had its value at some step: as parsed, set, matched or emitted.
func (f Filter) takes(events []trace.Event) bool {
	for _, t := range f.fields {
		if !slices.ContainsFunc(events, t.holds) {
			return false
		}
	}
	return true
}

func (t test) holds(e trace.Event) bool {
	return e.Kind != trace.Action && slices.ContainsFunc(e.Fields, func(f trace.Field) bool {
		if f.Name != t.full && (f.Name != t.field || e.Name != t.header) || len(f.Value) != len(t.value) {
			return false
		}
		for i, b := range f.Value {
			if (b^t.value[i])&t.mask[i] != 0 {
				return false
			}
		}
		return true
	})
}
