package literal_test

import (
	"fmt"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/literal"
)

func TestValuesFillTheirFieldOrAreRefused(t *testing.T) {
	const refused = ""
	for _, c := range []struct {
		text  string
		width int
		want  string
	}{
		{"511", 9, "01ff"}, {"512", 9, refused}, {"0b101", 3, "05"}, {"0o17", 8, "0f"}, {"0XfF", 8, "ff"}, {"+1_0", 8, "0a"},
		{"000", 8, "00"}, {"017", 8, refused}, {"-1", 8, refused}, {"", 8, refused}, {"0x", 8, refused}, {"ff", 8, refused},
		{"18446744073709551615", 64, "ffffffffffffffff"}, {"18446744073709551616", 64, refused},
		{"18446744073709551616", 65, "010000000000000000"}, {"1", 70, "000000000000000001"},
		{"010.0.1.255", 32, "0a0001ff"}, {"1.2.3", 32, refused}, {"1.2.3.", 32, refused}, {"1..2.3", 32, refused},
		{"1.2.3.4.5", 32, refused}, {"1.2.3.256", 32, refused}, {"1.2.3.a", 32, refused}, {"1.2.3.4", 33, refused},
		{"2:0:00:Ab:c:ff", 48, "020000ab0cff"}, {"2:0:0:0:0:100", 48, refused}, {"2:0:0:0:0:g", 48, refused},
		{"0x02:0X00:0xa:b:0xCD:0x01", 48, "02000a0bcd01"}, {"0x:0:0:0:0:0", 48, refused}, {"0x0x2:0:0:0:0:0", 48, refused},
		{"02-00-0A-bb-cd-01", 48, "02000abbcd01"}, {"02-00-00:00:00:01", 48, refused}, {"02-00-01", 48, refused}, {"-1", 48, refused},
		{"0x1.2.3.4", 32, refused},
		{"::ffff:1.2.3.4", 128, "00000000000000000000ffff01020304"}, {"1:::2", 128, refused},
	} {
		value, err := literal.Append(nil, c.text, c.width)
		if got := fmt.Sprintf("%x", value); got != c.want || (err != nil) != (c.want == refused) {
			t.Errorf("%q in %d bits is %q (%v), want %q", c.text, c.width, got, err, c.want)
		}
	}
}
