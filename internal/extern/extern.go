// Package extern holds the state that a program keeps between packets, apart from its tables:
// counters, meters, registers, parser value sets and digests.
//
// Each type has a data side, which workers call and which never allocates, and a control side,
// which any goroutine may call and for which no worker waits. The package knows no program:
// callers give sizes and widths.
package extern

import (
	"fmt"
	"time"
)

// What the control side's work costs a worker, for rcu.Domain.Pace.
const (
	taskCost = 600 * time.Nanosecond // fetching a task and its arguments from another core
	wordCost = 3 * time.Nanosecond   // each word that a task reads or writes
	lineCost = 80 * time.Nanosecond  // getting back a cache line that the control side has read
)

// Code is bmv2's name for a refusal. errors.Is matches an Error with its Code.
type Code string

// The codes that this package returns.
const (
	InvalidIndex    Code = "INVALID_INDEX"
	BadRatesList    Code = "BAD_RATES_LIST"
	InvalidInfoRate Code = "INVALID_INFO_RATE_VALUE"
	InvalidValue    Code = "ERROR" // bmv2 has no code of its own for a value that is too wide
)

func (c Code) Error() string { return string(c) }

// Error is a refused request, which changed nothing.
type Error struct {
	Code  Code
	Cause string
}

func (e *Error) Error() string { return e.Cause }

// Unwrap returns the Code.
func (e *Error) Unwrap() error { return e.Code }

func refuse(code Code, format string, args ...any) error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

func checkIndex(index, size int) error {
	if index < 0 || index >= size {
		return refuse(InvalidIndex, "index %d is out of range: use one below the size, %d", index, size)
	}
	return nil
}
