package command

import (
	"errors"
	"fmt"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/ctl/internal/names"
	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/printable"
	"github.com/bmx-switch/bmx/internal/table"
)

// Refusal is a command that was not carried out, and changed nothing. Its Error names the cause
// and the remedy.
type Refusal struct {
	Reply string // the line that simple_switch_CLI prints, which scripts may look for
	Code  string // bmv2's name for the error, if it has one
	cause error
}

func (r *Refusal) Error() string { return r.cause.Error() }
func (r *Refusal) Unwrap() error { return r.cause }

// refuse returns a refusal whose reply is bmv2's for bad input.
func refuse(reply, format string, args ...any) *Refusal {
	return &Refusal{Reply: "Error: " + reply, cause: fmt.Errorf(format, args...)}
}

// coded returns a refusal whose reply is bmv2's for an exception of that kind.
func coded(kind, code string, cause error) *Refusal {
	return &Refusal{
		Reply: fmt.Sprintf("Invalid %s operation (%s)", kind, code),
		Code:  code,
		cause: fmt.Errorf("%w (%s)", cause, code),
	}
}

// tableRefusal is for what bmv2's tables refuse, but ours are never asked.
func tableRefusal(code table.Code, format string, args ...any) *Refusal {
	return coded("table", code.Error(), fmt.Errorf(format, args...))
}

// classify gives any error of a command the reply that bmv2 has for it.
func classify(c *Command, err error) *Refusal {
	r := replyFor(c, err)
	r.Reply = printable.String(r.Reply)
	r.cause = fmt.Errorf("%s: %w", c.Name, r.cause)
	return r
}

func replyFor(c *Command, err error) *Refusal {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r
	}
	if e, ok := errors.AsType[*names.Error](err); ok {
		return refuse(fmt.Sprintf("Invalid %s name (%s)", e.Kind, e.Name), "%w", err)
	}
	if code, ok := errors.AsType[table.Code](err); ok {
		return coded("table", code.Error(), err)
	}
	if code, ok := errors.AsType[extern.Code](err); ok {
		return coded(c.subject(), string(code), err)
	}
	if r, ok := trafficRefusal(err); ok {
		return r
	}
	if code, ok := errors.AsType[device.SwapCode](err); ok {
		return coded("swap", string(code), err)
	}
	return refuse(err.Error(), "%w", err)
}
