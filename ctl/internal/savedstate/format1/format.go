// Package format1 reads the first format of saved state, which no release writes any more.
//
// The file is JSON, one object a line: a header, the records, and an end that counts them. It does not
// describe keys or parameters, so it fits only the program that it was saved for.
package format1

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"

	"github.com/bmx-switch/bmx/internal/extern"
	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/internal/table"
	"github.com/bmx-switch/bmx/tm"
)

// Header is the first line of a file.
type Header struct {
	Program string `json:"program"`
	SHA256  string `json:"sha256"` // of the program's JSON without white space
}

func headerOf(p *program.Model) Header {
	var compact bytes.Buffer
	text := p.JSON
	if json.Compact(&compact, text) == nil {
		text = compact.Bytes()
	}
	return Header{p.Name, fmt.Sprintf("%x", sha256.Sum256(text))}
}

func (h Header) describe() string {
	return fmt.Sprintf("%q (SHA-256 %.12s)", cmp.Or(h.Program, "unnamed"), h.SHA256)
}

// record has one of its fields set. What a record refers to comes before it.
type record struct {
	Member   *member   `json:"member,omitempty"`
	Group    *group    `json:"group,omitempty"`
	Table    *contents `json:"table,omitempty"`
	Entry    *entry    `json:"entry,omitempty"` // of the last Table
	Meters   *meters   `json:"meters,omitempty"`
	ValueSet *valueSet `json:"value_set,omitempty"`
	Hash     *hashing  `json:"hash,omitempty"`
	Traffic  *tm.State `json:"traffic,omitempty"`
	End      *int      `json:"end,omitempty"` // the records before it
}

// octets is bytes, written in hex.
type octets []byte

func (o *octets) UnmarshalText(text []byte) (err error) {
	*o, err = hex.AppendDecode(nil, text)
	return err
}

func toBytes(list []octets) [][]byte {
	out := make([][]byte, len(list))
	for i, value := range list {
		out[i] = value
	}
	return out
}

type target struct {
	Action string        `json:"action,omitempty"`
	Data   []octets      `json:"data,omitempty"`
	Member *table.Handle `json:"member,omitempty"`
	Group  *table.Handle `json:"group,omitempty"`
}

type member struct {
	Profile string       `json:"profile"`
	Handle  table.Handle `json:"handle"`
	Action  string       `json:"action"`
	Data    []octets     `json:"data,omitempty"`
}

type group struct {
	Profile string       `json:"profile"`
	Handle  table.Handle `json:"handle"`
	Members []share      `json:"members"`
}

type share struct {
	Member table.Handle `json:"member"`
	Weight int          `json:"weight"`
}

// contents starts a table, and empties it unless its entries are constant.
type contents struct {
	Name    string  `json:"name"`
	Default *target `json:"default,omitempty"` // unless it is the program's
}

type entry struct {
	Handle   table.Handle `json:"handle"`
	Key      []match      `json:"key"`
	Priority int          `json:"priority,omitempty"`
	target
	Timeout  int64  `json:"timeout_ns,omitempty"`
	Metadata octets `json:"metadata,omitempty"`
}

type match struct {
	Value     octets `json:"value"`
	Mask      octets `json:"mask,omitempty"`
	End       octets `json:"end,omitempty"`
	PrefixLen int    `json:"length,omitempty"`
}

type rate struct {
	PerMicrosecond float64 `json:"per_microsecond"`
	Burst          uint64  `json:"burst"`
}

func toRates(rates []rate) (out []extern.Rate) {
	for _, r := range rates {
		out = append(out, extern.Rate(r))
	}
	return out
}

// meters is a run of an array's meters that have the same rates. A direct meter's index is the
// place of an entry in its table.
type meters struct {
	Name  string `json:"name"`
	First int    `json:"first"`
	Count int    `json:"count"`
	Rates []rate `json:"rates"`
}

type valueSet struct {
	Name   string   `json:"name"`
	Values []octets `json:"values"`
}

type hashing struct {
	Name        string `json:"name"`
	CRC         *crc   `json:"crc,omitempty"`
	ToeplitzKey octets `json:"toeplitz_key,omitempty"`
}

type crc struct {
	Width            int    `json:"width"`
	Polynomial       uint64 `json:"polynomial"`
	Initial          uint64 `json:"initial"`
	FinalXOR         uint64 `json:"final_xor"`
	ReflectData      bool   `json:"reflect_data"`
	ReflectRemainder bool   `json:"reflect_remainder"`
}
