// Package notation writes values, keys and actions for people, in the forms that commands take back.
package notation

import (
	"fmt"
	"math/big"
	"net"
	"net/netip"
	"regexp"
)

// The JSON has no types, so a field's width and its name are all that mark an address.
var (
	addressName = regexp.MustCompile(`(?i)(addr|address|src|dst|source|destination|mac|ip|ipv[46]|[st][ph]a|hop|gateway|gw)[0-9]?$`)
	hexName     = regexp.MustCompile(`(?i)(type|checksum|csum|flags|mask)$`)
)

// Value writes the big-endian value of a field or a parameter.
func Value(name string, width int, value []byte) string {
	return format(name, width, value, addressName.MatchString(name))
}

func format(name string, width int, value []byte, isAddress bool) string {
	if isAddress && width == 8*len(value) {
		if address, ok := netip.AddrFromSlice(value); ok {
			return address.String()
		}
		if width == 48 {
			return net.HardwareAddr(value).String()
		}
	}
	if width > 64 || width >= 8 && width <= 16 && hexName.MatchString(name) {
		return fmt.Sprintf("0x%x", value)
	}
	return new(big.Int).SetBytes(value).String()
}
