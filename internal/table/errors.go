package table

import "fmt"

// Code is bmv2's MatchErrorCode, with its numbers. It is an error, for use with errors.Is and errors.As.
type Code int

// The codes. Some are raised only by callers, which resolve names.
const (
	TableFull Code = iota + 1
	InvalidHandle
	ExpiredHandle
	CountersDisabled
	MetersDisabled
	AgeingDisabled
	InvalidTableName
	InvalidActionName
	WrongTableType
	InvalidMemberHandle
	MemberStillUsed
	MemberAlreadyInGroup
	MemberNotInGroup
	InvalidGroupHandle
	GroupStillUsed
	EmptyGroup
	DuplicateEntry
	BadMatchKey
	InvalidMeterOperation
	DefaultActionIsConst
	DefaultEntryIsConst
	NoDefaultEntry
	InvalidProfileName
	NoProfileSelection
	ImmutableEntries
	BadActionData
	NoTableKey
	Failure
)

var codeNames = [...]string{
	"SUCCESS", "TABLE_FULL", "INVALID_HANDLE", "EXPIRED_HANDLE", "COUNTERS_DISABLED", "METERS_DISABLED",
	"AGEING_DISABLED", "INVALID_TABLE_NAME", "INVALID_ACTION_NAME", "WRONG_TABLE_TYPE", "INVALID_MBR_HANDLE",
	"MBR_STILL_USED", "MBR_ALREADY_IN_GRP", "MBR_NOT_IN_GRP", "INVALID_GRP_HANDLE", "GRP_STILL_USED", "EMPTY_GRP",
	"DUPLICATE_ENTRY", "BAD_MATCH_KEY", "INVALID_METER_OPERATION", "DEFAULT_ACTION_IS_CONST",
	"DEFAULT_ENTRY_IS_CONST", "NO_DEFAULT_ENTRY", "INVALID_ACTION_PROFILE_NAME", "NO_ACTION_PROFILE_SELECTION",
	"IMMUTABLE_TABLE_ENTRIES", "BAD_ACTION_DATA", "NO_TABLE_KEY", "ERROR",
}

// Error returns bmv2's name for the code, such as DUPLICATE_ENTRY.
func (c Code) Error() string {
	if c < 0 || int(c) >= len(codeNames) {
		c = Failure
	}
	return codeNames[c]
}

// Error is a refusal. Whatever returns one has changed nothing.
type Error struct {
	Code    Code
	Message string // names the table or profile, the cause and the remedy
}

func (e *Error) Error() string { return e.Message }

// Unwrap returns the Code.
func (e *Error) Unwrap() error { return e.Code }

// owner is how messages name a table or a profile.
type owner string

func (o owner) refuse(code Code, format string, args ...any) error {
	return &Error{code, string(o) + ": " + fmt.Sprintf(format, args...)}
}
