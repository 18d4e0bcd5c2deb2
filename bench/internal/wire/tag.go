package wire

import "encoding/binary"

// TagSize is the bytes at the end of a test packet: a sequence number, and a word that makes the
// ones'-complement sum of every tag the same. That marks the packet as the tester's, and keeps a
// TCP or UDP checksum right whatever the number is.
const TagSize = 6

const tagSum = 0xb3c5

// BlankTag returns a tag for packets to be made with.
func BlankTag() []byte {
	tag := make([]byte, TagSize)
	stamp(tag, 0)
	return tag
}

func balance(sequence uint32) uint16 {
	return uint16((tagSum + 2*0xffff - sequence>>16 - sequence&0xffff) % 0xffff)
}

func stamp(data []byte, sequence uint32) {
	tag := data[len(data)-TagSize:]
	binary.BigEndian.PutUint32(tag, sequence)
	binary.BigEndian.PutUint16(tag[4:], balance(sequence))
}

func sequenceOf(data []byte) (sequence uint32, ok bool) {
	if len(data) < TagSize {
		return 0, false
	}
	tag := data[len(data)-TagSize:]
	sequence = binary.BigEndian.Uint32(tag)
	return sequence, binary.BigEndian.Uint16(tag[4:]) == balance(sequence)
}
