package program

import (
	"encoding/json"
	"fmt"
	"iter"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// value is a part of the JSON that knows its way back to the root. Its methods refuse what is not
// of the expected kind, so the readers state only what they want.
type value struct {
	raw    any
	parent *value
	key    string // in the parent, if that is an object
	index  int
}

// refusal unwinds the readers to Load, which returns its error.
type refusal struct{ err error }

func (v value) refuse(format string, args ...any) {
	panic(refusal{v.place().Errorf(format, args...)})
}

func (v value) path() string {
	if v.parent == nil {
		return ""
	}
	above := v.parent.path()
	switch {
	case v.key == "":
		return above + "[" + strconv.Itoa(v.index) + "]"
	case above == "":
		return v.key
	}
	return above + "." + v.key
}

// place has the source position of the nearest object around v that has one.
func (v value) place() Place {
	p := Place{Path: v.path()}
	for at := &v; at != nil && p.File == ""; at = at.parent {
		object, _ := at.raw.(map[string]any)
		if info, ok := object["source_info"].(map[string]any); ok {
			p.File, _ = info["filename"].(string)
			p.Fragment, _ = info["source_fragment"].(string)
			line, _ := info["line"].(json.Number)
			p.Line, _ = strconv.Atoi(string(line))
		}
	}
	return p
}

func (v value) expected(kind string) {
	switch raw := v.raw.(type) {
	case nil:
		v.refuse("%s is missing", kind)
	case map[string]any:
		v.refuse("expected %s, found an object", kind)
	case []any:
		v.refuse("expected %s, found an array of %d", kind, len(raw))
	case string:
		v.refuse("expected %s, found %s", kind, quote(raw))
	default:
		v.refuse("expected %s, found %.80s", kind, fmt.Sprint(raw))
	}
}

// quote keeps a name from the JSON to a part of one line.
func quote(name string) string {
	const most = 200
	if len(name) > most {
		return strconv.Quote(name[:most]) + "..."
	}
	return strconv.Quote(name)
}

func (v value) null() bool { return v.raw == nil }

func (v value) isArray() bool {
	_, ok := v.raw.([]any)
	return ok
}

func (v value) has(key string) bool {
	object, _ := v.raw.(map[string]any)
	_, ok := object[key]
	return ok
}

// isExpression reports whether v, where a name is usual, is the value of an operand of the type expression.
func (v value) isExpression() bool { return v.has("op") || v.has("type") }

// get returns a member of an object, which is null if it is absent.
func (v value) get(key string) value {
	object, ok := v.raw.(map[string]any)
	if !ok {
		v.expected("an object")
	}
	return value{raw: object[key], parent: &v, key: key}
}

// array takes null for an empty array, as bmv2 does.
func (v value) array() []any {
	array, ok := v.raw.([]any)
	if !ok && !v.null() {
		v.expected("an array")
	}
	return array
}

func (v value) items() iter.Seq2[int, value] {
	return func(yield func(int, value) bool) {
		for i, raw := range v.array() {
			if !yield(i, value{raw: raw, parent: &v, index: i}) {
				return
			}
		}
	}
}

// at returns an element of an array, which is null past the end.
func (v value) at(i int) value {
	element := value{parent: &v, index: i}
	if array := v.array(); i < len(array) {
		element.raw = array[i]
	}
	return element
}

func (v value) tuple(n int) value {
	if array, ok := v.raw.([]any); !ok || len(array) != n {
		v.expected(fmt.Sprintf("an array of %d", n))
	}
	return v
}

func (v value) text() string {
	text, ok := v.raw.(string)
	if !ok {
		v.expected("a string")
	}
	return text
}

func (v value) textOr(absent string) string {
	if v.null() {
		return absent
	}
	return v.text()
}

func (v value) truthOr(absent bool) bool {
	switch raw := v.raw.(type) {
	case nil:
		return absent
	case bool:
		return raw
	case json.Number:
		return v.integer() != 0
	}
	v.expected("true or false")
	return false
}

// integer also takes 8.0 and 1e3, which tools that rewrite JSON produce.
func (v value) integer() int {
	number, _ := v.raw.(json.Number)
	if n, err := strconv.Atoi(string(number)); err == nil {
		return n
	}
	f, err := number.Float64()
	if err != nil || f != math.Trunc(f) {
		v.expected("a whole number")
	}
	if math.Abs(f) > 1<<53 {
		v.refuse("%.80s is past the limit of any size, width or id", string(number))
	}
	return int(f)
}

// upTo returns a number from 0 to limit. what names it in the refusal.
func (v value) upTo(limit int, what string) int {
	n := v.integer()
	if n < 0 {
		v.refuse("%s is %d, but cannot be negative", what, n)
	}
	if n > limit {
		v.refuse("%s is %d, past the limit of %d", what, n, limit)
	}
	return n
}

// hexDigits returns the digits of a hexstr, whose "0x" is optional.
func (v value) hexDigits() (digits string, negative bool) {
	digits, ok := v.raw.(string)
	if number, isNumber := v.raw.(json.Number); isNumber {
		digits, ok = string(number), true // bmv2 reads a number's digits as hexadecimal too
	}
	digits, negative = strings.CutPrefix(digits, "-")
	if len(digits) >= 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	if !ok || strings.Trim(digits, "0123456789abcdefABCDEF") != "" {
		v.expected(`a hexadecimal string such as "0x0800"`)
	}
	// The mask of a product or a shift may be wider than any field.
	if 4*len(digits) > 2*MaxWidth {
		v.refuse("the constant has %d bits, past the limit of %d", 4*len(digits), 2*MaxWidth)
	}
	return digits, negative
}

func (v value) hex() *big.Int {
	digits, negative := v.hexDigits()
	n, _ := new(big.Int).SetString("0"+digits, 16)
	if negative {
		n.Neg(n)
	}
	return n
}

// bits returns a hexstr that fits in width bits padded to whole bytes. A negative one becomes its
// two's complement.
func (v value) bits(width int) *big.Int {
	n := v.hex()
	if n.BitLen() > 8*byteCount(width) {
		v.refuse("the value needs %d bits, but only %d are there for it", n.BitLen(), width)
	}
	if n.Sign() < 0 {
		return truncate(n, width)
	}
	return n
}

func (v value) bytes(width int) []byte {
	return v.bits(width).FillBytes(make([]byte, byteCount(width)))
}

func byteCount(bits int) int { return (bits + 7) / 8 }

func truncate(n *big.Int, width int) *big.Int {
	if n.Sign() >= 0 && n.BitLen() <= width {
		return n
	}
	return n.Mod(n, new(big.Int).Lsh(big.NewInt(1), uint(width)))
}
