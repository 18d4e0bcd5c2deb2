package pcapread

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/gopacket/gopacket/layers"
)

// The link types that are reserved for private use, which suit a program with headers of its own.
const firstUserLink, lastUserLink = 147, 162

// systemRawLink is raw IP under the number that Linux has for it, which some writers put in files.
const systemRawLink = 12

const relabel = "record on an Ethernet interface, or, if the program parses these bytes, relabel them with editcap -T ether"

// checkLink refuses a packet that is not an Ethernet frame. length is its length before any cut.
func checkLink(link layers.LinkType, data []byte, length int) error {
	switch link {
	case layers.LinkTypeEthernet:
		return nil
	case layers.LinkTypeNull: // bmv2 and p4c's tests give Ethernet frames this type
		if isLoopbackIP(data, length) {
			return errors.New("is from a BSD or Windows loopback interface, and has no Ethernet header; " + relabel)
		}
		return nil
	case layers.LinkTypeLinuxSLL, layers.LinkTypeLinuxSLL2:
		return errors.New(`is a Linux cooked capture, recorded on "any", and has no Ethernet header; record on one interface`)
	case layers.LinkTypeRaw, systemRawLink, layers.LinkTypeIPv4, layers.LinkTypeIPv6:
		return errors.New("is raw IP, and has no Ethernet header; " + relabel)
	}
	if link >= firstUserLink && link <= lastUserLink {
		return nil
	}
	return fmt.Errorf("has the link type %d (%v), not Ethernet; %s", link, link, relabel)
}

// isLoopbackIP recognises what the null link type really stands for: an address family in four bytes
// of either order, and an IP packet that fills the rest.
func isLoopbackIP(data []byte, length int) bool {
	if len(data) < 10 {
		return false
	}
	family, ip := min(binary.LittleEndian.Uint32(data), binary.BigEndian.Uint32(data)), data[4:]
	switch family {
	case 2:
		return ip[0]>>4 == 4 && int(binary.BigEndian.Uint16(ip[2:])) == length-4
	case 23, 24, 28, 30: // each system has its own number for IPv6
		return ip[0]>>4 == 6 && int(binary.BigEndian.Uint16(ip[4:])) == length-4-40
	}
	return false
}
