package savedstate

import (
	"fmt"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/rights"
	"github.com/bmx-switch/bmx/internal/printable"
)

// Kind is a kind of thing that state holds, in the plural.
type Kind string

// The kinds.
const (
	Entries   Kind = "entries"
	Defaults  Kind = "default actions"
	Timeouts  Kind = "timeouts"
	Members   Kind = "members"
	Groups    Kind = "groups"
	Counters  Kind = "counters"
	Registers Kind = "register cells"
	Meters    Kind = "meters"
	Values    Kind = "values"
	Ports     Kind = "ports"
	Settings  Kind = "settings"
)

// Item counts the things of one kind that an object holds. Counters and cells count unless they are zero.
type Item struct {
	Kind  Kind   `json:"kind"`
	Name  string `json:"name"`
	Count int    `json:"count"`
}

func (i Item) String() string {
	kind := string(i.Kind)
	switch {
	case i.Count == 1 && i.Kind == Entries:
		kind = "entry"
	case i.Count == 1:
		kind = strings.TrimSuffix(kind, "s")
	}
	return printable.String(fmt.Sprintf("%d %s of %s", i.Count, kind, i.Name))
}

// Loss is an Item that has no place in the new program or switch.
type Loss struct {
	Item
	Cause string `json:"cause"`
}

func (l Loss) String() string { return l.Item.String() + ": " + printable.String(l.Cause) }

// Report says what fits and what does not.
type Report struct {
	Kept []Item `json:"kept"`
	Lost []Loss `json:"lost"`
}

// Losses returns a line for each loss.
func (r Report) Losses() (lines []string) {
	for _, loss := range r.Lost {
		lines = append(lines, loss.String())
	}
	return lines
}

// MisfitError refuses a state of which something would be lost.
type MisfitError struct{ Lost []Loss }

func (e *MisfitError) Error() string {
	const mostListed = 20
	list := Report{Lost: e.Lost[:min(len(e.Lost), mostListed)]}.Losses()
	if more := len(e.Lost) - len(list); more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return "nothing was applied, because some state does not fit (" + strings.Join(list, "; ") + "); add --allow-loss to leave it behind"
}

// Options says what to do about losses. The zero Options refuses any.
type Options struct {
	// Accept is called once the report is known, and before anything is applied. Its error ends the move.
	Accept func(Report) error
	// Client is who asks, and limits the ports that a file may open.
	Client rights.Client
}

// AllowingLoss returns the options that leave behind what does not fit, or that refuse to.
func AllowingLoss(allow bool) Options {
	if allow {
		return Options{Accept: func(Report) error { return nil }}
	}
	return Options{}
}

// Check returns the error with which the options refuse a report, or nil.
func (o Options) Check(r Report) error {
	switch {
	case o.Accept != nil:
		return o.Accept(r)
	case len(r.Lost) > 0:
		return &MisfitError{r.Lost}
	}
	return nil
}

// ledger builds a Report, with one line for each object and cause.
type ledger struct {
	Report
	lines  map[line]int // where each is in Kept or Lost
	closed bool
}

type line struct {
	kind        Kind
	name, cause string
}

func (l *ledger) keep(kind Kind, name string, count int) {
	if l.closed || count == 0 {
		return
	}
	at, known := l.lines[line{kind, name, ""}]
	if !known {
		at, l.Kept = len(l.Kept), append(l.Kept, Item{kind, name, 0})
		l.lines[line{kind, name, ""}] = at
	}
	l.Kept[at].Count += count
}

func (l *ledger) lose(kind Kind, name string, count int, cause error) {
	if l.closed || count == 0 {
		return
	}
	key := line{kind, name, classOf(cause)}
	at, known := l.lines[key]
	if !known {
		at, l.Lost = len(l.Lost), append(l.Lost, Loss{Item{kind, name, 0}, cause.Error()})
		l.lines[key] = at
	}
	l.Lost[at].Count += count
}

// note keeps, or with an error loses.
func (l *ledger) note(kind Kind, name string, count int, err error) {
	if err != nil {
		l.lose(kind, name, count, err)
	} else {
		l.keep(kind, name, count)
	}
}

// classOf returns the innermost error's text. That of a table is a code, whichever entry it is about.
func classOf(err error) string {
	for {
		wrapper, ok := err.(interface{ Unwrap() error }) //nolint:errorlint // this is the unwrapping
		if !ok || wrapper.Unwrap() == nil {
			return err.Error()
		}
		err = wrapper.Unwrap()
	}
}
