// Package stf runs scripts of packets and commands on a switch in memory. The language is p4c's STF
// plus every command of simple_switch_CLI. Replay prints what happens, and Test checks it.
package stf

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/textfile"
)

// replyMark starts a line of a command's reply. To p4c it is a comment.
const replyMark = "#>"

// statement is a line without its comment, with single spaces between its words.
type statement struct {
	line int
	text string
	verb string // in lower case, or replyMark
	rest string
}

// statements yields the statements of a script as they are read, and last any error in reading.
func statements(script io.Reader) iter.Seq2[statement, error] {
	return func(yield func(statement, error) bool) {
		lines := textfile.NewLines(script)
		for lines.Scan() {
			s := statement{line: lines.Number()}
			if reply, ok := strings.CutPrefix(strings.TrimSpace(lines.Text()), replyMark); ok {
				s.verb, s.rest = replyMark, tidy(reply)
			} else {
				code, _, _ := strings.Cut(lines.Text(), "#")
				s.text = tidy(code)
				s.verb, s.rest, _ = strings.Cut(s.text, " ")
				s.verb = strings.ToLower(s.verb)
			}
			if s.verb != "" && !yield(s, nil) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(statement{}, err)
		}
	}
}

func tidy(text string) string { return strings.Join(strings.Fields(text), " ") }

// portAndDigits splits what follows packet or expect.
func (s statement) portAndDigits() (uint32, string, error) {
	word, digits, _ := strings.Cut(s.rest, " ")
	port, err := strconv.ParseUint(word, 10, 32)
	if err != nil {
		return 0, "", fmt.Errorf("%.40q is not a port number; write `%s PORT HEX`", word, s.verb)
	}
	return uint32(port), strings.ToLower(strings.ReplaceAll(digits, " ", "")), nil
}

func (s statement) frame() (engine.Frame, error) {
	port, digits, err := s.portAndDigits()
	if err != nil {
		return engine.Frame{}, err
	}
	if bad := strings.Trim(digits, hexDigits); bad != "" {
		return engine.Frame{}, fmt.Errorf("%.1q is not a hexadecimal digit; write the packet's bytes without 0x", bad)
	}
	data, err := hex.DecodeString(digits)
	if err != nil {
		return engine.Frame{}, errors.New("the packet has an odd number of digits; write two for each byte")
	}
	return engine.Frame{Port: port, Data: data}, nil
}

const hexDigits = "0123456789abcdef"

// pattern is what an expect statement asks of a packet.
type pattern struct {
	line   int
	port   uint32
	digits string // * is any digit
	exact  bool   // the packet may not be longer
}

func (s statement) pattern() (pattern, error) {
	port, digits, err := s.portAndDigits()
	p := pattern{line: s.line, port: port}
	p.digits, p.exact = strings.CutSuffix(digits, "$")
	if bad := strings.Trim(p.digits, hexDigits+"*"); bad != "" {
		err = fmt.Errorf("%.1q is not a hexadecimal digit, a * or a final $", bad)
	}
	return p, err
}

// anything reports whether this is a bare `expect PORT`, which allows any packets on its port.
func (p pattern) anything() bool { return p.digits == "" && !p.exact }

func (p pattern) matches(packet []byte) bool {
	if n := 2 * len(packet); n < len(p.digits) || p.exact && n > len(p.digits) {
		return false
	}
	return p.differences(packet) == 0
}

// differences counts the digits that both have, and that differ.
func (p pattern) differences(packet []byte) int {
	n := 0
	for i := range min(len(p.digits), 2*len(packet)) {
		if d := p.digits[i]; d != '*' && d != hexDigits[packet[i/2]>>(4-4*(i%2))&15] {
			n++
		}
	}
	return n
}
