package command

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
)

// cutPriority takes the last word as the priority, if the table's entries have one.
func cutPriority(t *program.Table, words []string) (rest []string, priority int, err error) {
	if t.Kind != program.MatchTernary && t.Kind != program.MatchRange {
		return words, 0, nil
	}
	if last := len(words) - 1; last >= 0 {
		digits, negative := strings.CutPrefix(words[last], "-")
		if value, ok := literal.Count(digits); ok && value <= math.MaxInt32 {
			if negative {
				return words[:last], -int(value), nil
			}
			return words[:last], int(value), nil
		}
	}
	return nil, 0, refuse("Table is ternary, but could not extract a valid priority from args",
		"table %s is a %s table, so the command must end with a priority below 2^31; the lowest wins", t.Name, t.Kind)
}

// cutArrow parts the key from what follows =>. The arrow may be missing if nothing follows. bmv2
// then takes the last word for it, so that scripts with -> there have always worked.
func cutArrow(t *program.Table, words []string) (key, rest []string) {
	if at := slices.Index(words, "=>"); at >= 0 {
		return words[:at], words[at+1:]
	}
	if n := len(t.Keys); len(words) == n+1 && strings.Trim(words[n], "=->") == "" {
		return words[:n], nil
	}
	return words, nil
}

func checkKeyCount(t *program.Table, calledAs string, words []string) error {
	if len(words) == len(t.Keys) {
		return nil
	}
	fields := make([]string, len(t.Keys))
	for i, key := range t.Keys {
		fields[i] = keyName(key)
	}
	remedy := ""
	if len(words) > len(t.Keys) {
		remedy = "; a => between spaces ends the key"
	}
	return refuse(fmt.Sprintf("Table %s needs %d key fields", calledAs, len(fields)), "table %s has %s (%s), not %d%s",
		t.Name, plural(len(fields), "key field"), strings.Join(fields, ", "), len(words), remedy)
}

// keyName is the name that bmv2's replies give a key: its field's, and not the one in the P4 source.
func keyName(key program.Key) string {
	if key.Field.Field == program.Valid {
		return key.Field.Header.Name + "_valid"
	}
	return key.Field.String()
}

// key reads a word for each of the table's keys.
func (s *Session) key(t *program.Table, words []string) ([]program.Match, error) {
	s.matches = s.matches[:0]
	for i, key := range t.Keys {
		match, err := s.match(key, words[i])
		if err != nil {
			return nil, &Refusal{
				Reply: "Invalid match key: " + err.Reply,
				cause: fmt.Errorf("table %s: key %d (%s): %w", t.Name, i+1, keyName(key), err),
			}
		}
		s.matches = append(s.matches, match)
	}
	return s.matches, nil
}

func badMatch(word, reply, cause string) *literal.Error {
	return &literal.Error{Reply: fmt.Sprintf(reply, word), Cause: names.Quote(word) + " " + cause}
}

func (s *Session) match(key program.Key, word string) (m program.Match, err *literal.Error) {
	width := key.Field.Field.Width
	switch key.Kind {
	case program.MatchLPM:
		prefix, length, _ := strings.Cut(word, "/")
		bits, ok := literal.Count(length)
		if !ok {
			return m, badMatch(word, "Invalid LPM value %s, use '/' to separate prefix and length", "is not a prefix; write VALUE/LENGTH")
		}
		m.PrefixLen = int(min(bits, math.MaxInt32))
		m.Value, err = s.maskedValue(prefix, width, ^byte(0xff>>min(bits, 8)))
	case program.MatchTernary:
		value, mask, ok := strings.Cut(word, "&&&")
		if !ok {
			return m, badMatch(word, "Invalid ternary value %s, use '&&&' to separate key and mask", "has no mask; write VALUE&&&MASK")
		}
		if m.Mask, err = s.paddedValue(mask, width); err == nil && len(m.Mask) > 0 {
			m.Value, err = s.maskedValue(value, width, m.Mask[0])
		} else if _, first := s.keyValue(value, width); first != nil {
			err = first
		}
	case program.MatchRange:
		start, end, ok := strings.Cut(word, "->")
		if !ok {
			return m, badMatch(word, "Invalid range value %s, use '->' to separate range start and range end", "is not a range; write START->END")
		}
		if m.Value, err = s.keyValue(start, width); err == nil {
			m.End, err = s.paddedValue(end, width)
		}
		if err == nil && bytes.Compare(m.Value, m.End) > 0 {
			return m, badMatch(word, "start is less than end in expression %s", "starts above its end; swap the two")
		}
	default:
		m.Value, err = s.keyValue(word, width)
	}
	return m, err
}

func (s *Session) keyValue(text string, width int) ([]byte, *literal.Error) {
	value, err := s.value(text, width)
	if err != nil {
		err.Reply = fmt.Sprintf("Error while parsing %s - %s", text, err.Reply)
	}
	return value, err
}

// paddedValue reads a mask or the end of a range. It may fill the field's bytes, such as 0xffff on
// 9 bits, since no packet can tell that from the field's greatest value.
func (s *Session) paddedValue(text string, width int) ([]byte, *literal.Error) {
	value, err := s.keyValue(text, width)
	if err == nil || strings.ContainsAny(text, ".:-") { // an address needs a field of just its width
		return value, err
	}
	if padded, paddedErr := s.keyValue(text, (width+7)&^7); paddedErr == nil {
		return padded, nil
	}
	return nil, err
}

// maskedValue reads a ternary value or a prefix. It may fill the field's bytes where its mask, whose
// first byte is given, hides the bits that the field lacks.
func (s *Session) maskedValue(text string, width int, firstMaskByte byte) ([]byte, *literal.Error) {
	value, err := s.paddedValue(text, width)
	if err == nil && width%8 != 0 && (value[0]&firstMaskByte)>>(width%8) != 0 {
		return s.keyValue(text, width) // which says that it is too large
	}
	return value, err
}
