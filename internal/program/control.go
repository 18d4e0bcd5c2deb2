package program

import "math/big"

// Action is a list of primitives with parameters.
type Action struct {
	Object
	Params     []Param
	Primitives []*Primitive
}

// Param is a parameter of an Action.
type Param struct {
	Name  string
	Width int
}

// Control is one of the JSON's pipelines: a graph of nodes with no cycle.
type Control struct {
	Object
	Start Node
	Nodes []Node // each stands before those that it leads to
}

// Node is a *Table, a *Conditional or an *ActionCall. A nil Node ends the control.
type Node interface{ node() }

func (*Table) node()       {}
func (*Conditional) node() {}
func (*ActionCall) node()  {}

// ObjectOf returns the name and the place of a node.
func ObjectOf(n Node) Object {
	switch n := n.(type) {
	case *Table:
		return n.Object
	case *Conditional:
		return n.Object
	case *ActionCall:
		return n.Object
	}
	return Object{}
}

// Successors returns a new list of what may follow a node. It may hold nil, and a node twice.
func Successors(n Node) []Node {
	switch n := n.(type) {
	case *Table:
		if n.ByHit {
			return []Node{n.Hit, n.Miss}
		}
		return append([]Node{n.Miss}, n.Next...)
	case *Conditional:
		return []Node{n.True, n.False}
	case *ActionCall:
		return []Node{n.Next}
	}
	return nil
}

// Conditional is a branch.
type Conditional struct {
	Object
	Condition   *Expr
	True, False Node
}

// ActionCall runs an action that has no parameters.
type ActionCall struct {
	Object
	Action *Action
	Next   Node
}

// MatchKind says how a key is compared. p4c writes an optional key as a ternary one.
type MatchKind string

// The match kinds.
const (
	MatchExact   MatchKind = "exact"
	MatchLPM     MatchKind = "lpm"
	MatchTernary MatchKind = "ternary"
	MatchRange   MatchKind = "range"
	MatchValid   MatchKind = "valid"
)

// Key is one part of a table's key. A field of an invalid header counts as 0.
type Key struct {
	Name  string
	Kind  MatchKind
	Field FieldRef // for MatchValid, the header's Valid field
	Mask  *big.Int // or nil
	// Computed is set for a key that is no fixed field, such as stack[i].f. Field then gives only
	// its name and its width.
	Computed *Expr
}

// Table is a match-action table.
type Table struct {
	Object
	Kind    MatchKind // never MatchValid
	Keys    []Key
	Size    int
	Actions []*Action // also holds the actions of Default and Entries

	Profile  *Profile // nil for a simple table
	Selects  bool     // the type is indirect_ws
	Counted  bool     // with_counters
	Meter    *Meter   // its direct meter, or nil
	Timeouts bool     // support_timeout

	Default      *ActionEntry // or nil
	ConstAction  bool         // the default's action is fixed
	ConstDefault bool         // the default's action and data are fixed
	Entries      []*Entry
	ConstEntries bool

	// With ByHit, Hit and Miss follow the table. Otherwise Next[i] follows Actions[i], and Miss
	// follows a miss that runs no action.
	ByHit     bool
	Hit, Miss Node
	Next      []Node

	ofPSA bool
}

// ActionEntry is an action with a value for each parameter.
type ActionEntry struct {
	Action *Action
	Data   []*big.Int
}

// Entry is an entry that the JSON gives.
type Entry struct {
	Key []Match
	ActionEntry
	Priority int // the lowest wins
	Place    Place
}

// Match is an entry's value for one Key. Its byte strings are big-endian, and as long as the field
// padded to whole bytes.
type Match struct {
	Value     []byte // for a range, its start
	Mask      []byte // ternary
	End       []byte // range
	PrefixLen int    // LPM, counted from the top of the padded field
}

// Profile is an action profile, which is an action selector if it has a Selector.
type Profile struct {
	Object
	Size     int
	Selector *Calculation
	Tables   []*Table
}
