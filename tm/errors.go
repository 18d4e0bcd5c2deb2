package tm

import "fmt"

// Code says why a change to groups, nodes, LAGs or sessions was refused. Find it with errors.As, or
// test for one with errors.Is.
type Code int

// The first five have the numbers and the names of bmv2's McOperationErrorCode.
const (
	TableFull Code = iota + 1
	InvalidGroupID
	InvalidGroupHandle
	InvalidNodeHandle
	Refused
	SessionNotFound
	InvalidSessionID
)

var codeNames = map[Code]string{
	TableFull: "TABLE_FULL", InvalidGroupID: "INVALID_MGID", InvalidGroupHandle: "INVALID_MGRP_HANDLE",
	InvalidNodeHandle: "INVALID_L1_HANDLE", Refused: "ERROR",
	SessionNotFound: "SESSION_NOT_FOUND", InvalidSessionID: "INVALID_SESSION_ID",
}

// Error returns bmv2's name for the code.
func (c Code) Error() string { return codeNames[c] }

type refusal struct {
	code Code
	text string
}

func (r refusal) Error() string { return r.text }
func (r refusal) Unwrap() error { return r.code }

func refuse(code Code, format string, args ...any) error {
	return refusal{code, fmt.Sprintf(format, args...)}
}
