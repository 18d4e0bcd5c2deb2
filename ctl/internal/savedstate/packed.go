package savedstate

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// What there may be millions of is packed: a number is a varint, and a value is its length and its bytes.

// A target starts with one of these, or with toAction plus the position of its action.
const (
	toMember = iota
	toGroup
	toAction
)

func appendNumber[N int | uint32 | uint64 | time.Duration](b []byte, n N) []byte {
	return binary.AppendUvarint(b, uint64(n))
}

func appendValue(b, value []byte) []byte { return append(appendNumber(b, len(value)), value...) }

func appendTarget(b []byte, to *table.Target, positions map[*program.Action]int) []byte {
	switch to.Kind {
	case table.ToMember:
		return appendNumber(append(b, toMember), to.Handle)
	case table.ToGroup:
		return appendNumber(append(b, toGroup), to.Handle)
	}
	b = appendNumber(b, toAction+positions[to.Action])
	for _, value := range to.Data {
		b = appendValue(b, value)
	}
	return b
}

func appendEntry(b []byte, e *table.Entry, keys []field, positions map[*program.Action]int) []byte {
	b = appendNumber(b, e.Handle)
	for i := range e.Key {
		m := &e.Key[i]
		b = appendValue(b, m.Value)
		switch keys[i].Match {
		case program.MatchLPM:
			b = appendNumber(b, m.PrefixLen)
		case program.MatchTernary:
			b = appendValue(b, m.Mask)
		case program.MatchRange:
			b = appendValue(b, m.End)
		}
	}
	b = binary.AppendVarint(b, int64(e.Priority))
	b = appendTarget(b, &e.Target, positions)
	return appendValue(appendNumber(b, e.Timeout), e.Metadata)
}

var errPacking = errors.New("its items do not agree with their description")

// unpacker reads packed items. After a fault it yields zeros, so callers check once for each item.
type unpacker struct {
	rest []byte
	err  error
}

func (u *unpacker) more() bool { return len(u.rest) > 0 }

func (u *unpacker) fail() { u.rest, u.err = nil, errPacking }

func (u *unpacker) number() uint64 {
	n, size := binary.Uvarint(u.rest)
	if size <= 0 {
		u.fail()
		return 0
	}
	u.rest = u.rest[size:]
	return n
}

// upTo reads a number that is at most limit.
func (u *unpacker) upTo(limit int) int {
	n := u.number()
	if limit < 0 || n > uint64(limit) {
		u.fail()
		return 0
	}
	return int(n)
}

func (u *unpacker) handle() table.Handle { return table.Handle(u.upTo(math.MaxUint32)) }

func (u *unpacker) value() []byte {
	n := u.number()
	if n > uint64(len(u.rest)) {
		u.fail()
		return nil
	}
	value := u.rest[:n]
	u.rest = u.rest[n:]
	return value
}

// target reads into to, and returns the position of its action, or -1 if it has none.
func (u *unpacker) target(to *table.Target, actions []action) (position int) {
	to.Data = to.Data[:0]
	switch first := u.upTo(toAction + len(actions) - 1); first {
	case toMember:
		to.Kind, to.Handle = table.ToMember, u.handle()
	case toGroup:
		to.Kind, to.Handle = table.ToGroup, u.handle()
	default:
		to.Kind = table.ToAction
		for range actions[first-toAction].Params {
			to.Data = append(to.Data, u.value())
		}
		return first - toAction
	}
	return -1
}

// entry reads into e, whose Key is as long as the table's, and returns what target does.
func (u *unpacker) entry(e *table.Entry, t *tableRecord) (position int) {
	e.Handle = u.handle()
	for i := range e.Key {
		m := &e.Key[i]
		m.Value = u.value()
		switch t.Keys[i].Match {
		case program.MatchLPM:
			m.PrefixLen = u.upTo(math.MaxInt32)
		case program.MatchTernary:
			m.Mask = u.value()
		case program.MatchRange:
			m.End = u.value()
		}
	}
	zigzag := u.number()
	e.Priority = int(zigzag>>1) ^ -int(zigzag&1)
	position = u.target(&e.Target, t.Actions)
	e.Timeout, e.Metadata = time.Duration(u.upTo(math.MaxInt64)), u.value()
	return position
}
