package notation_test

import (
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/notation"
	"github.com/bmx-switch/bmx/internal/trace"
)

func TestValuesReadAsCommandsTakeThem(t *testing.T) {
	for want, f := range map[string]trace.Field{
		"10.0.1.2":             {Name: "ipv4.dstAddr", Width: 32, Value: []byte{10, 0, 1, 2}},
		"256":                  {Name: "tcp.seq", Width: 32, Value: []byte{0, 0, 1, 0}},
		"02:00:00:00:00:01":    {Name: "ethernet.src", Width: 48, Value: []byte{2, 0, 0, 0, 0, 1}},
		"7":                    {Name: "ingress_global_timestamp", Width: 48, Value: []byte{0, 0, 0, 0, 0, 7}},
		"::1":                  {Name: "ipv6.dst", Width: 128, Value: append(make([]byte, 15), 1)},
		"0x0800":               {Name: "ether_type", Width: 16, Value: []byte{8, 0}},
		"0x010000000000000000": {Name: "wide", Width: 65, Value: []byte{1, 0, 0, 0, 0, 0, 0, 0, 0}},
	} {
		if got := notation.Value(f.Name, f.Width, f.Value); got != want {
			t.Errorf("%s is %s, want %s", f.Name, got, want)
		}
	}
}
