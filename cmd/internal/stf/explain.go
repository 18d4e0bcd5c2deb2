package stf

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/trace"
)

// explain puts a mismatch into words, with what the traces of the same case tell.
func (m mismatch) explain(traces map[int][]*engine.Trace) Failure {
	if m.got == nil {
		f := Failure{Line: m.want.line, Summary: fmt.Sprintf("the packet expected on port %d did not come", m.want.port)}
		line := cmp.Or(m.before, m.after)
		for _, t := range traces[line] {
			if n := len(t.Events); n > 0 {
				f.Details = append(f.Details, tidy(fmt.Sprintf("the packet of line %d: %s %s", line, t.Events[n-1].Name, t.Events[n-1].Result)))
			}
		}
		return f
	}
	if m.want == nil {
		return Failure{
			Line:    m.got.cause,
			Summary: fmt.Sprintf("an unexpected packet left by port %d", m.got.Port),
			Details: []string{fmt.Sprintf("got  %x", m.got.Data)},
		}
	}
	f := Failure{Line: m.want.line, Summary: fmt.Sprintf("the packet on port %d, caused by line %d, differs", m.got.Port, m.got.cause)}
	want, got := patternBits(m.want.digits), packetBits(m.got.Data)
	offset := 0
	for _, field := range layout(got, traces[m.got.cause]) {
		if detail := compareBits(field.name, want, got, offset, offset+field.width); detail != "" {
			f.Details = append(f.Details, detail)
		}
		offset += field.width
	}
	f.Details = append(f.Details, comparePayload(want, got, offset)...)
	if len(got) < len(want) {
		f.Details = append(f.Details, fmt.Sprintf("length: want %s%d bytes, got %d", m.want.atLeast(), (len(want)+7)/8, len(got)/8))
	} else if len(got) > len(want) && m.want.exact {
		f.Details = append(f.Details, fmt.Sprintf("length: want %d bytes, got %d", len(want)/8, len(got)/8))
	}
	f.Details = append(f.Details, "want "+m.want.digits, fmt.Sprintf("got  %x", m.got.Data))
	return f
}

func (p pattern) atLeast() string {
	if p.exact {
		return ""
	}
	return "at least "
}

// Packets and patterns are compared as strings of 0, 1 and *, since fields start at any bit.

func packetBits(data []byte) string {
	var bits strings.Builder
	for _, b := range data {
		fmt.Fprintf(&bits, "%08b", b)
	}
	return bits.String()
}

func patternBits(digits string) string {
	var bits strings.Builder
	for _, digit := range digits {
		if digit == '*' {
			bits.WriteString("****")
		} else {
			fmt.Fprintf(&bits, "%04b", strings.IndexRune(hexDigits, digit))
		}
	}
	return bits.String()
}

// hexOf writes bits as a number. A digit with any free bit is a *.
func hexOf(bits string) string {
	bits = strings.Repeat("0", -len(bits)&3) + bits
	digits := []byte("0x")
	for nibble := range slices.Chunk([]byte(bits), 4) {
		if slices.Contains(nibble, '*') {
			digits = append(digits, '*')
		} else {
			digits = append(digits, hexDigits[nibble[0]&1<<3|nibble[1]&1<<2|nibble[2]&1<<1|nibble[3]&1])
		}
	}
	return string(digits)
}

func differs(want, got string, from, to int) bool {
	for i := from; i < min(to, len(want), len(got)); i++ {
		if want[i] != '*' && want[i] != got[i] {
			return true
		}
	}
	return false
}

func compareBits(name, want, got string, from, to int) string {
	if !differs(want, got, from, to) {
		return ""
	}
	to = min(to, len(got))
	wanted := want[from:min(to, len(want))]
	wanted += strings.Repeat("*", to-from-len(wanted))
	return fmt.Sprintf("%s: want %s, got %s", name, hexOf(wanted), hexOf(got[from:to]))
}

// comparePayload describes each run of bytes that differ after the headers.
func comparePayload(want, got string, start int) []string {
	var details []string
	for from := start; from < len(got); from += 8 {
		to := from
		for differs(want, got, to, to+8) {
			to += 8
		}
		if to > from {
			details = append(details, compareBits(fmt.Sprintf("payload at byte %d", (from-start)/8), want, got, from, to))
			from = to
		}
	}
	return details
}

type wireField struct {
	name  string
	width int
}

// deparsed is what one run of a deparser wrote.
type deparsed struct {
	fields []wireField
	bits   string
}

// layout names the fields at the start of a packet. Its cause may have made many copies, and each
// may have passed several deparsers, so it looks for the ones whose output the packet starts with.
func layout(packet string, traces []*engine.Trace) []wireField {
	var candidates []deparsed
	for _, t := range traces {
		candidates = append(candidates, deparses(t.Events)...)
	}
	var fields []wireField
	for {
		best, bestLength := -1, 0
		for i, c := range candidates {
			n := min(len(c.bits), len(packet)) // the packet may have been truncated
			if n > bestLength && c.bits[:n] == packet[:n] {
				best, bestLength = i, n
			}
		}
		if best < 0 {
			return fields
		}
		fields, packet = append(fields, candidates[best].fields...), packet[bestLength:]
		used := candidates[best].bits
		candidates = slices.DeleteFunc(candidates, func(c deparsed) bool { return c.bits == used })
	}
}

func deparses(events []trace.Event) []deparsed {
	var all []deparsed
	for i, e := range events {
		if e.Kind != trace.Emit {
			continue
		}
		if i == 0 || events[i-1].Kind != trace.Emit {
			all = append(all, deparsed{})
		}
		d := &all[len(all)-1]
		for _, f := range e.Fields {
			bits := packetBits(f.Value)
			width := min(f.Width, len(bits))
			d.fields = append(d.fields, wireField{e.Name + "." + strings.TrimPrefix(f.Name, e.Name+"."), width})
			d.bits += bits[len(bits)-width:]
		}
	}
	return all
}
