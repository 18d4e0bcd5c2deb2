package tracing

import (
	"bytes"
	"errors"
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
	ports  []uint32                 // any of them
	events []func(trace.Event) bool // each holds for some event
}

type test struct {
	header, field, full string
	value, mask         []byte
}

// ParseFilter reads terms of the forms port=N, FIELD=VALUE, FIELD=VALUE/LENGTH and FIELD=VALUE&&&MASK,
// and the outcomes dropped[=REASON], sent[=PORT], hit=TABLE and miss=TABLE.
func ParseFilter(p *program.Model, terms []string) (f Filter, err error) {
	fields := indexFields(p)
	for _, term := range terms {
		if err := f.add(p, fields, term); err != nil {
			return f, fmt.Errorf("filter %s: %w", names.Quote(term), err)
		}
	}
	return f, nil
}

func (f *Filter) add(p *program.Model, fields *names.Index[program.FieldRef], term string) error {
	name, value, hasValue := strings.Cut(term, "=")
	value = strings.TrimPrefix(value, "=")
	if name == "port" || name == "ingress_port" || name == "standard_metadata.ingress_port" {
		port, err := parsePort(value)
		f.ports = append(f.ports, port)
		return err
	}
	// A program's own field called hit or sent goes before the outcome.
	t, err := parseTest(fields, name, value)
	holds := t.holds
	switch outcome, isOutcome := outcomes[name]; {
	case err == nil:
	case isOutcome:
		holds, err = outcome(p, value)
	case !hasValue:
		err = errors.New("write port=N, FIELD=VALUE, dropped[=REASON], sent[=PORT], hit=TABLE or miss=TABLE")
	}
	f.events = append(f.events, holds)
	return err
}

func parsePort(text string) (uint32, error) {
	port, ok := literal.Count(text)
	if !ok || port > math.MaxUint32 {
		return 0, errors.New("that is not a port number")
	}
	return uint32(port), nil
}

func parseTest(fields *names.Index[program.FieldRef], name, text string) (test, error) {
	ref, err := findField(fields, name)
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

func (f Filter) takes(events []trace.Event) bool {
	for _, holds := range f.events {
		if !slices.ContainsFunc(events, holds) {
			return false
		}
	}
	return true
}

// holds reports whether the field has its value in the event: as parsed, set, matched or emitted.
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
