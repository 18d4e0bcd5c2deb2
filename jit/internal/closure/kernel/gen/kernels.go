package main

import (
	"fmt"
	"strings"
)

const (
	window    = "base, off, m0, m1, m2 := w.Base, w.Off, w.Masks[0], w.Masks[1], w.Masks[2]"
	windowSum = "onesAdd3(*at(base[i]+off)&m0, *at(base[i]+off+8)&m1, *at(base[i]+off+16)&m2)"
	ends      = "to *column, toOff uint64, from *column, fromOff"
	places    = "t, f := to[i]+toOff, from[i]+fromOff; "
)

// words says, for each kind of Term, where its word is. # stands for the term's number.
var words = map[rune]string{'C': "c#[i]", 'H': "swap(*at(c#[i]+o#))", 'R': "*at(c#[i]+o#)"}

var kinds = []struct {
	letter rune
	name   string
}{{'C', "Column"}, {'H', "Header"}, {'R', "Record"}}

// term returns the set-up and the value of t[n].
func term(kind rune, n int) (setup, value string) {
	setup = "c#, r#, m# := t[#].Col, t[#].Rot, t[#].Mask\n"
	if kind != 'C' {
		setup += "o# := t[#].Off\n"
	}
	number := strings.NewReplacer("#", fmt.Sprint(n))
	return number.Replace(setup), number.Replace("rot(" + words[kind] + ", r#)&m#")
}

func arithmetic() []kernel {
	var all []kernel
	for _, op := range [][2]string{
		{"Add", "a[i] + b[i]"}, {"Sub", "a[i] - b[i]"}, {"Mul", "a[i] * b[i]"},
		{"Div", "a[i] / max(b[i], 1) * min(b[i], 1)"}, {"Mod", "a[i] % max(b[i], 1)"},
		{"And", "a[i] & b[i]"}, {"Xor", "a[i] ^ b[i]"}, {"Min", "min(a[i], b[i])"},
		{"Shl", "a[i] << b[i]"}, {"Shr", "a[i] >> b[i]"}, {"Sar", "uint64(int64(a[i]) >> b[i])"},
		{"OnesAdd", "onesAdd(a[i], b[i])"},
	} {
		all = append(all, kernel{op[0], "sets d to its result on a and b, under a mask.", "d, a, b *column, mask uint64", "",
			"d[i] = (" + op[1] + ") & mask"})
	}
	return append(all,
		kernel{"Fill", "sets d to k.", "d *column, k uint64", "", "d[i] = k"},
		kernel{"Copy", "sets d to a.", "d, a *column", "", "d[i] = a[i]"},
		kernel{"Offset", "sets d to a+k.", "d, a *column, k uint64", "", "d[i] = a[i] + k"},
		kernel{"AddUpTo", "sets d to a+b, or to most if that is less.", "d, a, b *column, most uint64", "", "d[i] = min(a[i]+b[i], most)"},
		kernel{"Spread", "sets d to 1 in the lanes of m, and to 0 in the others.", "d *column, m lane.Mask", "", "d[i] = m >> i & 1"},
		kernel{"Param", "sets d to a word of a record.", "d, record *column, off uint64", "", "d[i] = *at(record[i]+off)"},
		kernel{"Fold", "sets d to the checksum that the sum a gives.", "d, a *column", "", "d[i] = uint64(bits.ReverseBytes16(fold(a[i])))"},
		kernel{"Sum", "sets d to a plus the sum of a window.", "d, a *column, w *Window", window, "d[i] = onesAdd(a[i], " + windowSum + ")"},
	)
}

func packs() (all []kernel, table string) {
	table = "\n// Packs finds a kernel by the kinds of its terms: H for a header, R for a record, C for a column.\n" +
		"var Packs = map[string]func(l list, d *column, t *[3]Term, k uint64){\n"
	for _, shape := range strings.Fields("H R C HH HR HC RC CC HHH HHC HCC CCC") {
		k := kernel{"pack" + shape, "sets d to its terms and k, joined by OR.", "d *column, t *[3]Term, k uint64", "", "d[i] = k"}
		for n, kind := range shape {
			setup, value := term(kind, n)
			k.setup, k.body = k.setup+setup, k.body+" | "+value
		}
		all, table = append(all, k), table+fmt.Sprintf("%q: %s,\n", shape, k.name)
	}
	return all, table + "}\n"
}

func stores() []kernel {
	var all []kernel
	for _, kind := range kinds {
		setup, value := term(kind.letter, 0)
		all = append(all, kernel{"Store" + kind.name, "puts a term in a header's word, of which it keeps some bits.",
			"to *column, off, keep uint64, t *[3]Term", setup,
			"v, p := swap(" + value + "), at(to[i]+off); *p = *p&keep | v"})
	}
	return append(all,
		kernel{"Increase", "adds k to the bits of a header's word that mask names.", "to *column, off, mask, k uint64", "",
			"p := at(to[i]+off); w := swap(*p); *p = swap(w ^ (w^(w+k))&mask)"},
		kernel{"Put", "sets a word of a record to a.", "record *column, off uint64, a *column", "", "*at(record[i]+off) = a[i]"},
		kernel{"PutConst", "sets a word of a record to k.", "record *column, off, k uint64", "", "*at(record[i]+off) = k"},
		kernel{"Paint", "puts constant bits in a word, of which it keeps some.", "to *column, off, keep, k uint64", "",
			"p := at(to[i]+off); *p = *p&keep | k"},
		kernel{"StoreSum", "puts the checksum of a window in two bytes of a header.", "to *column, toOff uint64, w *Window", window,
			"*half(to[i]+toOff) = fold(" + windowSum + ")"},
		kernel{"StoreFold", "puts the checksum that the sum a gives in two bytes of a header.", "to *column, off uint64, a *column", "",
			"*half(to[i]+off) = fold(a[i])"},
		kernel{"moveShort", "copies the bytes of a word that mask names.", ends + ", mask uint64", "", places + "*at(t) = *at(t)&^mask | *at(f)&mask"},
		kernel{"move16", "copies 8+more bytes, up to 16.", ends + ", more uint64", "", places + "*at(t), *at(t+more) = *at(f), *at(f+more)"},
		kernel{"move32", "copies 16+more bytes, up to 32.", ends + ", more uint64", "", places + "*pair(t) = *pair(f); *pair(t+more) = *pair(f+more)"},
		kernel{"move64", "copies 32+more bytes, up to 64.", ends + ", more uint64", "",
			places + "*pair(t) = *pair(f); *pair(t+16) = *pair(f+16); *pair(t+more) = *pair(f+more); *pair(t+more+16) = *pair(f+more+16)"},
	)
}

func tests() []kernel {
	var all []kernel
	for _, kind := range kinds {
		word := strings.ReplaceAll(words[kind.letter], "#", "")
		all = append(all, kernel{"Within" + kind.name, "finds the lanes whose word, under a mask, is from low to low+span.",
			"c *column, o, mask, low, span uint64", "", word + "&mask-low <= span"})
	}
	return append(all,
		kernel{"Equal", "finds the lanes where a equals b.", "a, b *column", "", "a[i] == b[i]"},
		kernel{"Less", "finds the lanes where a is below b.", "a, b *column", "", "a[i] < b[i]"},
		kernel{"LessSigned", "is Less in two's complement.", "a, b *column", "", "int64(a[i]) < int64(b[i])"},
		kernel{"SumMatches", "finds the lanes where two bytes of a header hold the checksum of a window.",
			"in *column, inOff uint64, w *Window", window, "*half(in[i]+inOff) == fold(" + windowSum + ")"},
	)
}
