// Package table holds match-action tables and action profiles.
//
// Control methods are safe for concurrent callers and return *Error. When one returns, batches that
// start later see its effect. Workers use a Reader between rcu's Enter and Exit, and never wait.
package table

import (
	"iter"
	"time"

	"github.com/bmx-switch/bmx/internal/lane"
	"github.com/bmx-switch/bmx/internal/program"
)

// The parts of a record's tag.
const (
	ActionMask = 0xffff
	NoAction   = 0xffff
	Hit        = 1 << 16
)

// Piece says that bits [Low,Low+Width) of key field Key sit at bit Shift of key word Word.
type Piece struct{ Key, Low, Width, Word, Shift int }

// Table is a live table.
type Table struct{ Spec *program.Table }

// Profile is a live action profile or selector.
type Profile struct{ Spec *program.Profile }

// Reader is a worker's view of a Table.
type Reader struct{}

const pending = "table: the implementation follows this outline"

// Structure names the lookup structure that a table gets.
func Structure(spec *program.Table) string { panic(pending) }

func (t *Table) Pieces() []Piece              { panic(pending) }
func (t *Table) KeyWords() int                { panic(pending) }
func (t *Table) Actions() []*program.Action   { panic(pending) }
func (t *Table) NewReader(worker int) *Reader { panic(pending) }
func (t *Table) Profile() *Profile            { panic(pending) } // nil for a simple table

func (t *Table) Add(e Entry) (Handle, error)                           { panic(pending) } // keeps nothing of e
func (t *Table) Restore(e Entry) error                                 { panic(pending) } // Add under e.Handle
func (t *Table) Modify(h Handle, to Target) error                      { panic(pending) }
func (t *Table) SetMetadata(h Handle, metadata []byte) error           { panic(pending) }
func (t *Table) SetTimeout(h Handle, d time.Duration) error            { panic(pending) }
func (t *Table) Delete(h Handle) error                                 { panic(pending) }
func (t *Table) Get(h Handle) (Entry, error)                           { panic(pending) }
func (t *Table) Find(key []program.Match, priority int) (Entry, error) { panic(pending) } // BadMatchKey if absent
func (t *Table) Entries() iter.Seq[Entry]                              { panic(pending) } // by slot; no lock is held while yielding
func (t *Table) Len() int                                              { panic(pending) }
func (t *Table) Clear() error                                          { panic(pending) } // entries only; ImmutableEntries if constant
func (t *Table) Reset()                                                { panic(pending) } // as when loaded
func (t *Table) SetDefault(to Target) error                            { panic(pending) }
func (t *Table) ResetDefault()                                         { panic(pending) }
func (t *Table) Default() (Target, error)                              { panic(pending) } // NoDefaultEntry if none
func (t *Table) DefaultChanged() bool                                  { panic(pending) } // SetDefault is in force
func (t *Table) Sweep() []Handle                                       { panic(pending) } // every entry now idle past its timeout
func (t *Table) HandleOf(record uint64) (Handle, bool)                 { panic(pending) } // for traces; lock-free; false on a miss

// Direct resources. Still to come, with extern's types:
//
//	MeterRates(h) ([]extern.Rate, error), SetMeterRates(h, []extern.Rate) error, ResetMeterRates(h) error
func (t *Table) ReadCounter(h Handle) (bytes, packets uint64, err error) { panic(pending) }
func (t *Table) WriteCounter(h Handle, bytes, packets uint64) error      { panic(pending) }
func (t *Table) ResetCounters() error                                    { panic(pending) }

func (p *Profile) AddMember(a *program.Action, data [][]byte) (Handle, error)    { panic(pending) }
func (p *Profile) RestoreMember(m Member) error                                  { panic(pending) }
func (p *Profile) ModifyMember(h Handle, a *program.Action, data [][]byte) error { panic(pending) }
func (p *Profile) DeleteMember(h Handle) error                                   { panic(pending) }
func (p *Profile) Member(h Handle) (Member, error)                               { panic(pending) }
func (p *Profile) Members() []Member                                             { panic(pending) }
func (p *Profile) Actions() []*program.Action                                    { panic(pending) } // of all its tables, one a name
func (p *Profile) AddGroup() (Handle, error)                                     { panic(pending) }
func (p *Profile) RestoreGroup(g Group) error                                    { panic(pending) }
func (p *Profile) DeleteGroup(h Handle) error                                    { panic(pending) }
func (p *Profile) AddToGroup(member, group Handle) error                         { panic(pending) }
func (p *Profile) RemoveFromGroup(member, group Handle) error                    { panic(pending) }
func (p *Profile) SetGroup(group Handle, members []Share) error                  { panic(pending) } // replaces all, atomically
func (p *Profile) Group(h Handle) (Group, error)                                 { panic(pending) }
func (p *Profile) Groups() []Group                                               { panic(pending) }
func (p *Profile) Len() (members, groups int)                                    { panic(pending) }

func (r *Reader) Lookup(keys []*lane.Column, lanes lane.List, records *lane.Column) (or, and uint64) {
	panic(pending)
}
func (r *Reader) Empty() (record uint64, ok bool) { panic(pending) }
func (r *Reader) Resolve(lanes lane.List, records, hashes, members *lane.Column) (or, and uint64) {
	panic(pending)
}
func (r *Reader) Count(lanes lane.List, records, lengths *lane.Column)   { panic(pending) }
func (r *Reader) Touch(lanes lane.List, records *lane.Column, now int64) { panic(pending) }
func (r *Reader) Meter(lanes lane.List, records, lengths *lane.Column, now int64, colours *lane.Column) {
	panic(pending)
}
