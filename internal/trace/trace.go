// Package trace holds the events that a program compiled for tracing reports about a packet.
package trace

// Kind says what happened.
type Kind string

// The kinds of event, with what Name and the other fields of an Event hold.
const (
	Stage       Kind = "stage"        // the stage's name
	State       Kind = "state"        // the parser state
	Extract     Kind = "extract"      // the header, with Fields
	ParserError Kind = "parser_error" // the error
	Condition   Kind = "condition"    // the conditional; Result is "true" or "false"
	Table       Kind = "table"        // the table, with the key as Fields; Result is "hit" or "miss"
	Action      Kind = "action"       // the action, with its arguments as Fields
	Set         Kind = "set"          // the primitive, with what it wrote as Fields
	Emit        Kind = "emit"         // the header, with Fields in the order of the wire
	Fate        Kind = "fate"         // "sent", "queued", "dropped" and so on; Result says where or why
)

// Event is one step of one packet.
type Event struct {
	Kind   Kind    `json:"kind"`
	Name   string  `json:"name"`
	Result string  `json:"result,omitempty"`
	Fields []Field `json:"fields,omitempty"`
	Source string  `json:"source,omitempty"` // P4 file and line, where p4c recorded them
	Entry  *Entry  `json:"entry,omitempty"`  // of a hit; the control side adds it
}

// Entry is the table entry that a packet hit.
type Entry struct {
	Handle uint32 `json:"handle"`
	Key    string `json:"key"`
}

// Field is a named value, big-endian in the fewest bytes that hold Width bits.
type Field struct {
	Name  string `json:"name"`
	Width int    `json:"width"`
	Value []byte `json:"value"`
}
