package command

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/literal"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
)

// number reads a whole number up to limit. what is bmv2's name for it, which may end in a remark.
func number(word, what string, limit uint64) (uint64, error) {
	value, ok := literal.Count(word)
	if !ok || value > limit {
		noun, _, _ := strings.Cut(what, ",")
		return 0, refuse("Bad format for "+what, "%s: %s is not a whole number from 0 to %d", noun, names.Quote(word), limit)
	}
	return value, nil
}

func number32(word, what string) (uint32, error) {
	value, err := number(word, what, math.MaxUint32)
	return uint32(value), err
}

func numberInt(word, what string) (int, error) {
	value, err := number(word, what, math.MaxInt)
	return int(value), err
}

// lookUp finds an object of the program that commands address.
func lookUp[T any](s *Session, name string, in func(*device.Objects, string) (T, error)) (T, error) {
	p, err := s.device.Program()
	if err != nil {
		var none T
		return none, err
	}
	return in(p, name)
}

func (s *Session) table(name string) (*table.Table, error) {
	if s.standIn != nil {
		return s.standIn, nil
	}
	return lookUp(s, name, (*device.Objects).Table)
}

// withHandle finds the table or profile that the first argument names, and reads the second.
func withHandle[T any](find func(string) (T, error), args []string, what string) (T, table.Handle, error) {
	owner, err := find(args[0])
	if err != nil {
		return owner, 0, err
	}
	handle, err := number32(args[1], what)
	return owner, handle, err
}

// tableAction finds a table and one of its actions.
func (s *Session) tableAction(tableName, actionName string) (*table.Table, *program.Action, error) {
	p, err := s.device.Program()
	if err != nil {
		return nil, nil, err
	}
	t, err := s.table(tableName)
	if err != nil {
		return nil, nil, err
	}
	actions := p.TableActions(t)
	action, err := actions.Find(actionName)
	if err != nil {
		reply := fmt.Sprintf("Table %s has no action %s", tableName, actionName)
		return nil, nil, noAction(reply, "table "+t.Spec.Name, actions, err)
	}
	return t, action, nil
}

func noAction(reply, owner string, actions *names.Index[*program.Action], err error) error {
	if e, ok := errors.AsType[*names.Error](err); ok && len(e.Choices) == 0 {
		return refuse(reply, "%s: %w; it has %s", owner, err, strings.Join(actions.Names(), ", "))
	}
	return refuse(reply, "%s: %w", owner, err)
}

// value reads a literal into bytes that last until the next line.
func (s *Session) value(text string, width int) ([]byte, *literal.Error) {
	start := len(s.values)
	var err *literal.Error
	if s.values, err = literal.Append(s.values, text, width); err != nil {
		return nil, err
	}
	return slices.Clip(s.values[start:]), nil
}

func checkParams(action *program.Action, calledAs string, words []string) error {
	if len(words) == len(action.Params) {
		return nil
	}
	params := make([]string, len(action.Params))
	for i, param := range action.Params {
		params[i] = param.Name
	}
	return refuse(fmt.Sprintf("Action %s needs %d parameters", calledAs, len(params)),
		"action %s(%s) takes %s, not %d", action.Name, strings.Join(params, ", "), plural(len(params), "parameter"), len(words))
}

func plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// actionData reads a value for each of the action's parameters.
func (s *Session) actionData(action *program.Action, words []string) ([][]byte, error) {
	if err := checkParams(action, action.Name, words); err != nil {
		return nil, err
	}
	s.data = s.data[:0]
	for i, param := range action.Params {
		value, err := s.value(words[i], param.Width)
		if err != nil {
			return nil, &Refusal{
				Reply: fmt.Sprintf("Invalid runtime data: Error while parsing %s - %s", words[i], err.Reply),
				cause: fmt.Errorf("action %s: parameter %d (%s): %w", action.Name, i+1, param.Name, err),
			}
		}
		s.data = append(s.data, value)
	}
	return s.data, nil
}

// withoutArrow drops the => that may stand before an action's parameters.
func withoutArrow(words []string) []string {
	if len(words) > 0 && words[0] == "=>" {
		return words[1:]
	}
	return words
}
