// Package names finds a program's objects by their full names, or by any ending after a dot that
// only one of them has, and suggests a name when none fits.
package names

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/xrash/smetrics"
)

// Index holds objects of one kind.
type Index[T any] struct {
	kind    string
	objects map[string]T
	endings map[string]ending[T]
}

// ending is what a full or short name fits.
type ending[T any] struct {
	fits   []string // full names
	object T        // if found
	found  bool     // it is a full name, or fits only one
}

// NewIndex returns an empty index. kind is what errors call its objects, such as "table".
func NewIndex[T any](kind string) *Index[T] {
	return &Index[T]{kind: kind, objects: map[string]T{}, endings: map[string]ending[T]{}}
}

// Add adds an object, unless one has that name already.
func (x *Index[T]) Add(name string, object T) {
	if _, taken := x.objects[name]; taken {
		return
	}
	x.objects[name] = object
	for short, more := name, true; more; _, short, more = strings.Cut(short, ".") {
		e := ending[T]{fits: append(x.endings[short].fits, name)}
		e.object, e.found = x.objects[short]
		if !e.found && len(e.fits) == 1 {
			e.object, e.found = object, true
		}
		x.endings[short] = e
	}
}

// Exact returns the object with that full name.
func (x *Index[T]) Exact(name string) (T, bool) {
	object, ok := x.objects[name]
	return object, ok
}

// Find returns the object with that full or short name, or an *Error.
func (x *Index[T]) Find(name string) (T, error) {
	e := x.endings[name]
	if e.found {
		return e.object, nil
	}
	err := &Error{Kind: x.kind, Name: name, Ambiguous: len(e.fits) > 1}
	if err.Ambiguous {
		err.Choices = slices.Sorted(slices.Values(e.fits))
	} else if near := Nearest(name, x.Spellings()); near != "" {
		err.Choices = []string{near}
	}
	return e.object, err
}

// Names returns the full names, sorted.
func (x *Index[T]) Names() []string {
	return slices.Sorted(maps.Keys(x.objects))
}

// Spellings returns every name that Find takes, sorted.
func (x *Index[T]) Spellings() []string {
	var all []string
	for name, e := range x.endings {
		if e.found {
			all = append(all, name)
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

// distance counts slips. Two letters that changed places are one, a name cut short is two, and
// one that goes on, such as dstAddr for dst, is as far as a slip can be.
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
	if len(name) > 2 && strings.HasPrefix(word, name) {
		return min(d, farthest)
	}
	return d
}
