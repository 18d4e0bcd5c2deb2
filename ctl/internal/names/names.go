// Package names finds a program's objects by their full names, or by any ending after a dot that
// only one of them has, and suggests a name when none fits.
package names

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

// Index holds objects of one kind.
type Index[T any] struct {
	kind    string
	objects map[string]T
	endings map[string][]string // the full names that end so
}

// NewIndex returns an empty index. kind is what errors call its objects, such as "table".
func NewIndex[T any](kind string) *Index[T] {
	return &Index[T]{kind: kind, objects: map[string]T{}, endings: map[string][]string{}}
}

// Add adds an object, unless one has that name already.
func (x *Index[T]) Add(name string, object T) {
	if _, taken := x.objects[name]; taken {
		return
	}
	x.objects[name] = object
	for ending, more := name, true; more; _, ending, more = strings.Cut(ending, ".") {
		x.endings[ending] = append(x.endings[ending], name)
	}
}

// Exact returns the object with that full name.
func (x *Index[T]) Exact(name string) (T, bool) {
	object, ok := x.objects[name]
	return object, ok
}

// Find returns the object with that full or short name, or an *Error.
func (x *Index[T]) Find(name string) (T, error) {
	object, ok := x.objects[name]
	if ok {
		return object, nil
	}
	fits := x.endings[name]
	if len(fits) == 1 {
		return x.objects[fits[0]], nil
	}
	if len(fits) > 1 {
		return object, &Error{Kind: x.kind, Name: name, Ambiguous: true, Choices: slices.Sorted(slices.Values(fits))}
	}
	err := &Error{Kind: x.kind, Name: name}
	if near := Nearest(name, x.Spellings()); near != "" {
		err.Choices = []string{near}
	}
	return object, err
}

// Names returns the full names, sorted.
func (x *Index[T]) Names() []string {
	all := make([]string, 0, len(x.objects))
	for name := range x.objects {
		all = append(all, name)
	}
	slices.Sort(all)
	return all
}

// Spellings returns every name that Find takes, sorted.
func (x *Index[T]) Spellings() []string {
	var all []string
	for ending, fits := range x.endings {
		if _, full := x.objects[ending]; full || len(fits) == 1 {
			all = append(all, ending)
		}
	}
	slices.Sort(all)
	return all
}

// Error says that a name fits no object, or several.
type Error struct {
	Kind, Name string
	Ambiguous  bool
	Choices    []string // the names that it fits, or the one that is nearest
}

func (e *Error) Error() string {
	text := fmt.Sprintf("there is no %s %s", e.Kind, Quote(e.Name))
	if e.Ambiguous {
		text = fmt.Sprintf("more than one %s is called %s", e.Kind, Quote(e.Name))
	}
	if len(e.Choices) > 0 {
		text += "; did you mean " + strings.Join(e.Choices, " or ") + "?"
	}
	return text
}

// longest is more than anybody types for one word.
const longest = 200

// Quote quotes what a user typed, cut to a length that suits a message.
func Quote(word string) string {
	if len(word) > longest {
		return fmt.Sprintf("%q...", word[:longest])
	}
	return fmt.Sprintf("%q", word)
}

// Nearest returns the choice that word is most likely a slip for, or nothing.
func Nearest(word string, choices []string) string {
	if len(word) > longest {
		return ""
	}
	word = strings.ToLower(word)
	best, least := "", min(max(len(word)/2, 1), farthest)+1
	for _, choice := range choices {
		if d := distance(word, strings.ToLower(choice)); d < least || d == least && len(choice) < len(best) {
			best, least = choice, d
		}
	}
	return best
}

// farthest is the most slips that one word is thought to have.
const farthest = 3

// distance counts slips. Two letters that changed places are one, and a name cut short is two.
func distance(word, name string) int {
	d := farthest + 2
	if gap := len(name) - len(word); max(gap, -gap) <= farthest {
		d = smetrics.WagnerFischer(word, name, 1, 1, 1)
	}
	if d == 2 && slices.Equal(slices.Sorted(slices.Values([]byte(word))), slices.Sorted(slices.Values([]byte(name)))) {
		return 1
	}
	if len(word) > 3 && strings.Contains(name, word) {
		return min(d, 2)
	}
	return d
}
