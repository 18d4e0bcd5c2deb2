// Package savedstate carries a switch's state: to a file and back, to another program, and to another
// process. All three use one stream of records, which names every object and describes its keys and
// parameters, so that the state fits any program that still has a place for it.
//
// A Source makes the records and a Loader applies them. Between the two they may travel as lines of text,
// which is format 2 of docs/state.md. Released files must stay readable: add kinds and fields, and
// change none.
package savedstate

import (
	"encoding/json"
	"time"

	"github.com/bmx-switch/bmx/internal/program"
	"github.com/bmx-switch/bmx/tm"
)

// Sink takes records. A payload is good only during the call.
type Sink interface {
	Put(kind string, payload []byte) error
}

// The kinds of record whose payload is JSON.
const (
	kindPorts    = "ports" // ends the head of a stream, which is read before there is a switch
	kindSwitch   = "switch"
	kindProfile  = "profile"
	kindTable    = "table"
	kindMeters   = "meters"
	kindValueSet = "value_set"
	kindHash     = "hash"
	kindDigest   = "digest"
	kindRegister = "register"
	kindCounter  = "counter"
	kindEnd      = "end"
)

// The kinds whose payload is bytes: pieces of a text, or packed items of the object that was named last.
const (
	kindProgram = "program"
	kindAnnex   = "annex"
	kindMembers = "members"
	kindGroups  = "groups"
	kindDefault = "default"
	kindEntries = "entries"
	kindCells   = "cells"
	kindCounts  = "counts"
)

// pieceSize is about the most bytes in one record of bytes. It bounds what a stream takes of memory.
const pieceSize = 48 << 10

type switchRecord struct {
	Traffic       tm.State      `json:"traffic"`
	SweepInterval time.Duration `json:"sweep_interval_ns"`
}

// field is a key or a parameter.
type field struct {
	Name  string            `json:"name"`
	Width int               `json:"width"`
	Match program.MatchKind `json:"match,omitempty"`
}

type action struct {
	Name   string  `json:"name"`
	Params []field `json:"params,omitempty"`
}

type profileRecord struct {
	Name    string   `json:"name"`
	Actions []action `json:"actions"` // members name them by position
}

type tableRecord struct {
	Name    string   `json:"name"`
	Keys    []field  `json:"keys"`
	Actions []action `json:"actions,omitempty"`
	Profile string   `json:"profile,omitempty"`
	// Constant entries belong to their program. They are listed only so that their counters, meters and
	// timeouts can find the entries with the same keys.
	Constant bool `json:"constant,omitempty"`
}

// array names a counter or a meter. A direct one has its table's name, and an entry's slot as its index.
type array struct {
	Name   string `json:"name"`
	Direct bool   `json:"direct,omitempty"`
}

// metersRecord is a run of meters that have the same rates.
type metersRecord struct {
	array
	Bytes bool   `json:"bytes,omitempty"`
	First int    `json:"first"`
	Count int    `json:"count"`
	Rates []rate `json:"rates"`
}

type rate struct {
	PerMicrosecond float64 `json:"per_microsecond"`
	Burst          uint64  `json:"burst"`
}

type valueSetRecord struct {
	Name   string   `json:"name"`
	Values [][]byte `json:"values"`
}

type hashRecord struct {
	Name        string `json:"name"`
	CRC         *crc   `json:"crc,omitempty"`
	ToeplitzKey []byte `json:"toeplitz_key,omitempty"`
}

type crc struct {
	Width            int    `json:"width"`
	Polynomial       uint64 `json:"polynomial"`
	Initial          uint64 `json:"initial"`
	FinalXOR         uint64 `json:"final_xor"`
	ReflectData      bool   `json:"reflect_data"`
	ReflectRemainder bool   `json:"reflect_remainder"`
}

type digestRecord struct {
	Name       string        `json:"name"`
	MaxSamples int           `json:"max_samples"`
	Timeout    time.Duration `json:"timeout_ns"`
}

type registerRecord struct {
	Name  string `json:"name"`
	Width int    `json:"width"`
}

func keysOf(t *program.Table) []field {
	keys := make([]field, len(t.Keys))
	for i, k := range t.Keys {
		keys[i] = field{k.Name, k.Field.Field.Width, k.Kind}
	}
	return keys
}

func paramsOf(a *program.Action) []field {
	params := make([]field, len(a.Params))
	for i, p := range a.Params {
		params[i] = field{Name: p.Name, Width: p.Width}
	}
	return params
}

// decode gives a record's JSON to the function that applies it.
func decode[Record any](payload []byte, apply func(Record)) error {
	var r Record
	if err := json.Unmarshal(payload, &r); err != nil {
		return err
	}
	apply(r)
	return nil
}
