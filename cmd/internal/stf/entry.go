package stf

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/internal/program"
)

// In STF the highest priority wins and in bmv2 the lowest. p4c's runner subtracts from this number.
const highestPriority = 10000

var (
	entrySyntax  = regexp.MustCompile(`^(.*\S) ([^ ():]+) ?\((.*)\)(?: ?= ?(\S+))?$`)
	spacedMark   = regexp.MustCompile(` ?(:|/|&&&|->) ?`)
	stackElement = regexp.MustCompile(`\$(\d+)`)

	// A name in quotes may have spaces and colons, and a slice has a colon. Neither ends the name.
	quoted       = regexp.MustCompile(`"[^"]*"|\[\d+:\d+\]`)
	hideInQuotes = strings.NewReplacer(`"`, "", " ", "\x00", ":", "\x01")
	unhide       = strings.NewReplacer("\x00", " ", "\x01", ":")
)

// entryCommand turns an add or a setdefault into a command. label is the name that `= NAME` gives the entry.
func entryCommand(p *program.Model, s statement) (command, label string, err error) {
	text := quoted.ReplaceAllStringFunc(s.rest, hideInQuotes.Replace)
	parts := entrySyntax.FindStringSubmatch(spacedMark.ReplaceAllString(text, "$1"))
	if parts == nil || len(strings.Fields(parts[1])) == 0 {
		return "", "", errors.New("write `add TABLE [PRIORITY] KEY:VALUE... ACTION(PARAMETER:VALUE, ...)` or `setdefault TABLE ACTION(...)`")
	}
	words := strings.Fields(parts[1])
	at, err := find("table", words[0], p.Tables, func(t *program.Table) string { return t.Name })
	if err != nil {
		return "", "", err
	}
	t := p.Tables[at]
	action, data, err := actionCall(t, parts[2], parts[3])
	if err != nil {
		return "", "", fmt.Errorf("table %s: %w", t.Name, err)
	}
	if s.verb == "setdefault" {
		if len(words) > 1 {
			return "", "", fmt.Errorf("table %s: a default has no key; remove %q", t.Name, words[1])
		}
		return fmt.Sprintf("table_set_default %s %s %s", t.Name, action, data), "", nil
	}
	key, priority, err := matchKey(t, words[1:])
	if err != nil {
		return "", "", fmt.Errorf("table %s: %w", t.Name, err)
	}
	return fmt.Sprintf("table_add %s %s %s => %s %s", t.Name, action, key, data, priority), parts[4], nil
}

// find returns the index of the item with that name, or else of the one whose name ends so.
func find[T any](kind, name string, items []T, nameOf func(T) string) (int, error) {
	name = unhide.Replace(name)
	for _, fits := range []func(string) bool{
		func(full string) bool { return full == name },
		func(full string) bool { return strings.HasSuffix(full, "."+name) },
		func(full string) bool { return strings.HasSuffix(full, name) },
	} {
		found := -1
		for i, item := range items {
			if !fits(nameOf(item)) {
				continue
			}
			if found < 0 {
				found = i
			} else if first := nameOf(items[found]); first != nameOf(item) {
				return 0, fmt.Errorf("the %s %q may be %s or %s; write more of its name", kind, name, first, nameOf(item))
			}
		}
		if found >= 0 {
			return found, nil
		}
	}
	const most = 12
	var names []string
	for _, item := range items[:min(len(items), most)] {
		names = append(names, nameOf(item))
	}
	if len(items) > most {
		names = append(names, "...")
	}
	return 0, fmt.Errorf("no %s is named %q; the choices are [%s]", kind, name, strings.Join(names, " "))
}

func actionCall(t *program.Table, name, arguments string) (action, data string, err error) {
	at, err := find("action", name, t.Actions, func(a *program.Action) string { return a.Name })
	if err != nil {
		return "", "", err
	}
	a := t.Actions[at]
	values := make([]string, len(a.Params))
	for argument := range strings.FieldsSeq(strings.ReplaceAll(arguments, ",", " ")) {
		name, value, _ := strings.Cut(argument, ":")
		at, err := find("parameter", name, a.Params, func(p program.Param) string { return p.Name })
		if err != nil {
			return "", "", fmt.Errorf("action %s: %w", a.Name, err)
		}
		values[at] = value
	}
	for i, value := range values {
		if value == "" {
			return "", "", fmt.Errorf("action %s: a parameter has no value; add %s:VALUE", a.Name, a.Params[i].Name)
		}
	}
	return a.Name, strings.Join(values, " "), nil
}

func matchKey(t *program.Table, words []string) (key, priority string, err error) {
	values := make([]string, len(t.Keys))
	rank := 0
	for i, word := range words {
		name, value, named := strings.Cut(word, ":")
		if !named {
			if rank, err = strconv.Atoi(word); err != nil || i > 0 {
				return "", "", fmt.Errorf("%q is neither a priority after the table's name nor KEY:VALUE", word)
			}
			continue
		}
		at, err := findKey(t, name)
		if err != nil {
			return "", "", err
		}
		values[at] = value
		if value == "" {
			return "", "", fmt.Errorf("key %s has no value", name)
		}
	}
	for i, k := range t.Keys {
		values[i] = matchText(k, values[i])
	}
	if t.Kind == program.MatchTernary || t.Kind == program.MatchRange {
		priority = strconv.Itoa(highestPriority - rank)
	}
	return strings.Join(values, " "), priority, nil
}

// findKey knows STF's spellings: h$0.f for h[0].f, and h or h.valid for h.$valid$.
func findKey(t *program.Table, name string) (at int, first error) {
	name = stackElement.ReplaceAllString(name, "[$1]")
	valid := program.Valid.Name
	spellings := []string{name, name + "$", strings.TrimSuffix(name, "valid") + valid, name + "." + valid}
	for _, nameOf := range []func(program.Key) string{
		func(k program.Key) string { return k.Name },
		func(k program.Key) string { return k.Field.String() },
	} {
		for _, spelling := range spellings {
			at, err := find("key", spelling, t.Keys, nameOf)
			if err == nil {
				return at, nil
			}
			if first == nil {
				first = err
			}
		}
	}
	return 0, first
}

// matchText writes a value, where * is any digit, as a command takes it. A key that is left out
// matches anything, or 0 if it is exact.
func matchText(k program.Key, value string) string {
	width := k.Field.Field.Width
	padded := (width + 7) / 8 * 8
	ones := func(n int) *big.Int {
		return new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), uint(n)), big.NewInt(1))
	}
	number, digitBits := strings.ReplaceAll(value, "*", "0"), 0
	if len(value) > 2 {
		digitBits = map[string]int{"0x": 4, "0o": 3, "0b": 1}[strings.ToLower(value[:2])]
	}
	switch k.Kind {
	case program.MatchTernary:
		switch {
		case value == "" || value == "*":
			return "0&&&0"
		case strings.Contains(value, "&&&"):
			return value
		case digitBits == 0:
			return fmt.Sprintf("%s&&&%#x", value, ones(width))
		}
		// As in p4c, the digits that are not written, at the top, match anything too.
		mask := new(big.Int)
		for _, digit := range value[max(2, len(value)-padded):] {
			mask.Lsh(mask, uint(digitBits))
			if digit != '*' {
				mask.Or(mask, ones(digitBits))
			}
		}
		return fmt.Sprintf("%s&&&%#x", number, mask.And(mask, ones(padded)))
	case program.MatchLPM:
		switch {
		case value == "" || value == "*":
			return "0/0"
		case strings.Contains(value, "/"):
			return number
		case digitBits == 0:
			return fmt.Sprintf("%s/%d", value, width)
		}
		return fmt.Sprintf("%s/%d", number, min(width, digitBits*(len(value)-2-strings.Count(value, "*"))))
	case program.MatchRange:
		switch {
		case value == "" || value == "*":
			return fmt.Sprintf("0->%#x", ones(width))
		case !strings.Contains(value, "->"):
			return value + "->" + value
		}
	}
	if value == "" {
		return "0"
	}
	return value
}
