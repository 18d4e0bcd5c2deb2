package mirror

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// key is an entry's key in any of the tables. It has no pointer, so the garbage collector skips a million of them.
type key struct {
	value  [16]byte // an address or a bucket, from the left
	number uint16   // a port or a path
	bits   uint16   // a prefix's length
}

func addressKey(a netip.Addr) (k key) {
	if a.Is4() {
		four := a.As4()
		copy(k.value[:], four[:])
	} else {
		k.value = a.As16()
	}
	return k
}

func prefixKey(p netip.Prefix) key {
	k := addressKey(p.Addr())
	k.bits = uint16(p.Bits())
	return k
}

func bucketKey(path uint16, bucket int) key {
	return key{number: path, value: [16]byte{byte(bucket >> 8), byte(bucket)}}
}

// binding is a table of the running program. Without a fit program it is empty, and writes do nothing.
type binding struct {
	table   *table.Table
	actions [actionCount]*program.Action
}

// store writes one table.
type store struct {
	contract
	binding
	entries int // what the table should hold; another count shows that somebody else has written to it

	number     [2]byte
	value      [16]byte
	matches    [2]program.Match
	parameters parameters
}

func (s *store) encode(k key) []program.Match {
	binary.BigEndian.PutUint16(s.number[:], k.number)
	s.value = k.value
	matches := s.matches[:0]
	if s.numberBits > 0 {
		matches = append(matches, program.Match{Value: s.number[:]})
	}
	if s.valueBits > 0 {
		matches = append(matches, program.Match{Value: s.value[:s.valueBits/8], PrefixLen: int(k.bits)})
	}
	return matches
}

func (s *store) decode(matches []program.Match) (k key) {
	if s.numberBits > 0 {
		k.number = binary.BigEndian.Uint16(matches[0].Value)
	}
	if last := matches[len(matches)-1]; s.valueBits > 0 {
		copy(k.value[:], last.Value)
		if s.kind == program.MatchLPM {
			k.bits = uint16(last.PrefixLen)
		}
	}
	return k
}

func (s *store) target(e effect) table.Target {
	return table.Target{Action: s.actions[e.action], Data: s.parameters.of(e)}
}

func (s *store) does(to table.Target, e effect) bool {
	return to.Action.Name == s.actions[e.action].Name && slices.EqualFunc(to.Data, s.parameters.of(e), bytes.Equal)
}

// write adds an entry or changes it, and reports false if the table is full. isNew is only a hint.
func (s *store) write(k key, e effect, isNew bool) (fits bool) {
	if s.table == nil {
		return true
	}
	if !isNew {
		found, err := s.table.Find(s.encode(k), 0)
		if err == nil && (s.does(found.Target, e) || s.table.Modify(found.Handle, s.target(e)) == nil) {
			return true
		}
	}
	_, err := s.table.Add(table.Entry{Key: s.encode(k), Target: s.target(e)})
	switch {
	case err == nil:
		s.entries++
	case isNew && (errors.Is(err, table.DuplicateEntry) || errors.Is(err, table.TableFull)):
		return s.write(k, e, false)
	}
	return err == nil
}

func (s *store) erase(k key) {
	if s.table == nil {
		return
	}
	found, err := s.table.Find(s.encode(k), 0)
	if err == nil && s.table.Delete(found.Handle) == nil {
		s.entries--
	}
}

// compare walks the table. It corrects the entries that differ, and returns the keys of those that are
// not wanted, and how many are.
func (s *store) compare(wanted func(key) (effect, bool)) (unwanted []key, present int) {
	s.table.Walk(func(e *table.Entry) bool {
		k := s.decode(e.Key)
		want, ok := wanted(k)
		if !ok {
			unwanted = append(unwanted, k)
			return true
		}
		present++
		if !s.does(e.Target, want) {
			_ = s.table.Modify(e.Handle, s.target(want)) // if it has just been deleted, the count will show that
		}
		return true
	})
	s.entries = present + len(unwanted)
	return unwanted, present
}

func (s *store) keys() iter.Seq[key] {
	return func(yield func(key) bool) {
		s.table.Walk(func(e *table.Entry) bool { return yield(s.decode(e.Key)) })
	}
}

// smallStore remembers what its table should hold. An entry that does not fit is a miss, and a miss
// never forwards.
type smallStore struct {
	store
	wanted map[key]effect
}

func newSmallStore(c contract) *smallStore { return &smallStore{store{contract: c}, map[key]effect{}} }

func (s *smallStore) set(k key, e effect) {
	old, exists := s.wanted[k]
	if !exists || old != e {
		s.wanted[k] = e
		s.write(k, e, !exists)
	}
}

func (s *smallStore) unset(k key) {
	if _, exists := s.wanted[k]; exists {
		delete(s.wanted, k)
		s.erase(k)
	}
}

func (s *smallStore) setAll(wanted map[key]effect) {
	for k, e := range wanted {
		s.set(k, e)
	}
	for k := range maps.Keys(s.wanted) {
		if _, stays := wanted[k]; !stays {
			s.unset(k)
		}
	}
}

// fill gives the table all that is wanted, and returns the keys that it has besides.
func (s *smallStore) fill() (unwanted []key) {
	unwanted, present := s.compare(func(k key) (effect, bool) {
		e, ok := s.wanted[k]
		return e, ok
	})
	if present < len(s.wanted) {
		for k, e := range s.wanted {
			s.write(k, e, present == 0)
		}
	}
	return unwanted
}

// lacking returns how many wanted entries did not fit.
func (s *smallStore) lacking() int { return max(0, len(s.wanted)-s.entries) }
