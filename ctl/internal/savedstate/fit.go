package savedstate

import (
	"bytes"
	"fmt"
	"math/bits"
	"slices"

	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
)

// This file is the rule by which saved keys and parameters fit new ones. They go by name, in any order.
// A width may change for the values that still fit in it.

// pair returns, for each new field, the position of the saved one with its name, or -1, and also a saved
// field that is left over. Fields that share a name pair up in order.
func pair(saved, now []field) (from []int, leftOver *field) {
	taken := make([]bool, len(saved))
	for _, f := range now {
		at := -1
		for i := range saved {
			if !taken[i] && saved[i].Name == f.Name {
				at, taken[i] = i, true
				break
			}
		}
		from = append(from, at)
	}
	if i := slices.Index(taken, false); i >= 0 {
		return from, &saved[i]
	}
	return from, nil
}

// actionFit turns a saved action's data into a new action's.
type actionFit struct {
	action *program.Action
	from   []int
	misfit error // if no data fit
	data   [][]byte
}

func fitActions(saved []action, now *names.Index[*program.Action]) []actionFit {
	fits := make([]actionFit, len(saved))
	for i, a := range saved {
		fits[i] = fitAction(a, now)
	}
	return fits
}

func fitAction(saved action, now *names.Index[*program.Action]) actionFit {
	a, found := now.Exact(saved.Name)
	if !found {
		return actionFit{misfit: fmt.Errorf("it no longer has the action %s", saved.Name)}
	}
	from, leftOver := pair(saved.Params, paramsOf(a))
	if leftOver != nil {
		return actionFit{misfit: fmt.Errorf("action %s no longer has the parameter %s", a.Name, leftOver.Name)}
	}
	if i := slices.Index(from, -1); i >= 0 {
		return actionFit{misfit: fmt.Errorf("action %s has a new parameter, %s", a.Name, a.Params[i].Name)}
	}
	return actionFit{action: a, from: from, data: make([][]byte, len(from))}
}

// apply returns data that are good until the next call.
func (f *actionFit) apply(saved [][]byte) ([][]byte, error) {
	for i, from := range f.from {
		f.data[i] = saved[from]
		if p := &f.action.Params[i]; bitLen(f.data[i]) > p.Width {
			return nil, fmt.Errorf("parameter %s of action %s now has %d bits, too few for the value", p.Name, f.action.Name, p.Width)
		}
	}
	return f.data, f.misfit
}

// keyFit turns a saved key into a new table's.
type keyFit struct {
	saved, now []field
	from       []int
	same       bool
	misfit     error // if no key fits
}

func fitKeys(saved, now []field) keyFit {
	f := keyFit{saved: saved, now: now, same: slices.Equal(saved, now)}
	var leftOver *field
	if f.from, leftOver = pair(saved, now); leftOver != nil {
		f.misfit = fmt.Errorf("it no longer has the key %s", leftOver.Name)
		return f
	}
	for i, key := range now {
		switch from := f.from[i]; {
		case from < 0:
			// Entries ignore a new key that can be a wildcard, unless it gives them priorities that they lack.
			if key.Match == program.MatchExact || key.Match == program.MatchValid || ranked(now) && !ranked(saved) {
				f.misfit = fmt.Errorf("it has a new key, %s", key.Name)
			}
		case saved[from].Width < 0 || saved[from].Width > program.MaxWidth:
			f.misfit = fmt.Errorf("no key can have had %d bits", saved[from].Width)
		case saved[from].Match != key.Match:
			f.misfit = fmt.Errorf("its key %s is now matched by %s, not by %s", key.Name, key.Match, saved[from].Match)
		case key.Match == program.MatchLPM && saved[from].Width != key.Width:
			f.misfit = fmt.Errorf("its prefixes in %s now have %d bits, not %d", key.Name, key.Width, saved[from].Width)
		}
	}
	return f
}

// ranked reports whether entries with these keys have priorities.
func ranked(keys []field) bool {
	return slices.ContainsFunc(keys, func(f field) bool { return f.Match == program.MatchTernary || f.Match == program.MatchRange })
}

func (f *keyFit) apply(saved []program.Match) ([]program.Match, error) {
	if f.same || f.misfit != nil {
		return saved, f.misfit
	}
	key := make([]program.Match, len(f.now))
	for i, now := range f.now {
		from := f.from[i]
		if from < 0 {
			key[i] = wildcard(now.Width)
			continue
		}
		var fits bool
		if key[i], fits = resize(saved[from], f.saved[from], now.Width); !fits {
			return nil, fmt.Errorf("its key %s now has %d bits, too few for the value", now.Name, now.Width)
		}
	}
	return key, nil
}

// wildcard matches everything, whatever the kind of match.
func wildcard(width int) program.Match {
	zero := make([]byte, (width+7)/8)
	return program.Match{Value: zero, Mask: zero, End: ones(width)}
}

// resize keeps a wildcard one. Any other match goes on matching the same numbers.
func resize(m program.Match, was field, width int) (resized program.Match, fits bool) {
	isWild := was.Match == program.MatchTernary && bitLen(m.Mask) == 0 ||
		was.Match == program.MatchRange && bitLen(m.Value) == 0 && bytes.Compare(m.End, ones(was.Width)) >= 0
	switch {
	case was.Width == width:
		return m, true
	case isWild:
		return wildcard(width), true
	}
	resized = program.Match{Value: lowBytes(m.Value, width), End: lowBytes(m.End, width), Mask: lowBytes(m.Mask, width)}
	old := lowBytes(ones(was.Width), width)
	for i, all := range ones(width) {
		resized.Mask[i] = (resized.Mask[i] | ^old[i]) & all
	}
	return resized, bitLen(m.Value) <= width && bitLen(m.End) <= width
}

// lowBytes returns as many of a big-endian number's last bytes as hold that many bits.
func lowBytes(number []byte, width int) []byte {
	out := make([]byte, (width+7)/8)
	n := min(len(out), len(number))
	copy(out[len(out)-n:], number[len(number)-n:])
	return out
}

func ones(width int) []byte {
	out := bytes.Repeat([]byte{0xff}, (width+7)/8)
	if len(out) > 0 {
		out[0] >>= 8*len(out) - width
	}
	return out
}

func bitLen(number []byte) int {
	for i, b := range number {
		if b != 0 {
			return 8*(len(number)-1-i) + bits.Len8(b)
		}
	}
	return 0
}
