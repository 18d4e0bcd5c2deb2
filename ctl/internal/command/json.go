package command

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"github.com/bmx-switch/bmx/ctl/internal/ctlwire"
)

// object is a result in JSON.
type object = map[string]any

// streamed is a result, or a value of an object, that writes its own JSON when its turn comes. So a list
// of any length goes to the client piece by piece.
type streamed func()

// printResult ends a command that succeeded.
func (s *Session) printResult() {
	s.appendJSON(ctlwire.Reply[any]{Line: s.line, Command: s.words[0], OK: true})
	if s.result != nil {
		s.pending = append(bytes.TrimSuffix(s.pending, []byte("}")), `,"result":`...)
		s.appendJSON(s.result)
		s.append("}")
	}
	s.append("\n")
}

func (s *Session) printRefusal(refusal *Refusal) {
	s.appendJSON(ctlwire.Reply[any]{Line: s.line, Command: s.words[0], Code: refusal.Code, Error: refusal.Error()})
	s.append("\n")
}

func (s *Session) appendJSON(value any) {
	switch value := value.(type) {
	case streamed:
		value()
	case object:
		s.append("{")
		for i, key := range slices.Sorted(maps.Keys(value)) {
			s.separate(i, ",")
			s.append(jsonString(key), ":")
			s.appendJSON(value[key])
		}
		s.append("}")
	default:
		var err error
		s.pending, err = appendEncoded(s.pending, value)
		if s.writeErr == nil {
			s.writeErr = err
		}
	}
}

func appendEncoded(dst []byte, value any) ([]byte, error) {
	buffer := bytes.NewBuffer(dst)
	encoder := json.NewEncoder(buffer)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(buffer.Bytes(), []byte("\n")), err
}

func jsonString(text string) string {
	quoted, _ := appendEncoded(nil, text) // every string has an encoding
	return string(quoted)
}

// streamList returns a list whose items write appends. It stops when the client has gone.
func streamList[T any](s *Session, items func(yield func(T) bool), write func(T)) streamed {
	return func() {
		s.append("[")
		n := 0
		for item := range items {
			s.separate(n, ",")
			write(item)
			n++
			if !s.more() {
				break
			}
		}
		s.append("]")
	}
}

// The methods below add to a reply of either format, and make no garbage, which the collector would
// let grow to the size of the heap in a long dump.

func (s *Session) append(pieces ...string) {
	for _, piece := range pieces {
		s.pending = append(s.pending, piece...)
	}
}

// separate comes before item i of a list.
func (s *Session) separate(i int, separator string) {
	if i > 0 {
		s.append(separator)
	}
}

func (s *Session) appendInt(before string, n int64) {
	s.pending = strconv.AppendInt(append(s.pending, before...), n, 10)
}

func (s *Session) appendUint(before string, n uint64) {
	s.pending = strconv.AppendUint(append(s.pending, before...), n, 10)
}

// more comes after each item of a long reply, and reports whether the client still takes it.
func (s *Session) more() bool {
	s.spill()
	return s.writeErr == nil
}
