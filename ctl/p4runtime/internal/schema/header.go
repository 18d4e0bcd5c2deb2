package schema

import (
	"math/big"
	"slices"

	"google.golang.org/grpc/codes"

	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
)

// Header is the controller header in front of packets to or from the CPU port. It may be empty.
type Header struct {
	ids    []uint32
	names  []string
	widths []int // one more than ids: the last pads the header to whole bytes
}

func (b *binder) headers() error {
	for _, info := range b.info.GetControllerPacketMetadata() {
		var h Header
		name := info.GetPreamble().GetName()
		for _, m := range info.GetMetadata() {
			if m.GetBitwidth() < 0 || int(m.GetBitwidth()) > maxWidth-total(h.widths) || slices.Contains(h.ids, m.GetId()) {
				return Invalid("controller header %s: field %s repeats an ID, or has an impossible width", name, m.GetName())
			}
			h.ids, h.names, h.widths = append(h.ids, m.GetId()), append(h.names, m.GetName()), append(h.widths, int(m.GetBitwidth()))
		}
		h.widths = append(h.widths, padding(total(h.widths)))
		switch name {
		case "packet_in":
			b.PacketIn = h
		case "packet_out":
			b.PacketOut = h
		}
	}
	return nil
}

// Encode splits a frame into its header's fields and its payload, unless it is too short.
func (h *Header) Encode(frame []byte) (*p4v1.PacketIn, bool) {
	size := total(h.widths) / 8
	if len(frame) < size {
		return nil, false
	}
	packet, values := &p4v1.PacketIn{Payload: frame[size:]}, unpack(frame[:size], h.widths)
	for i, id := range h.ids {
		packet.Metadata = append(packet.Metadata, &p4v1.PacketMetadata{MetadataId: id, Value: Canonical(values[i].Bytes())})
	}
	return packet, true
}

// Decode returns the frame for a packet. A field that is left out, as padding usually is, is zero.
func (h *Header) Decode(packet *p4v1.PacketOut) ([]byte, error) {
	values := make([]*big.Int, len(h.widths))
	for _, m := range packet.GetMetadata() {
		i := slices.Index(h.ids, m.GetMetadataId())
		if i < 0 || values[i] != nil {
			return nil, Invalid("packet metadata %d is given twice, or is not in the P4Info's packet_out header", m.GetMetadataId())
		}
		var err error
		if values[i], err = decodeUnsigned(m.GetValue(), h.widths[i], codes.InvalidArgument); err != nil {
			return nil, Within(err, "packet metadata", h.names[i])
		}
	}
	for i := range values {
		if values[i] == nil {
			values[i] = new(big.Int)
		}
	}
	return append(pack(values, h.widths), packet.GetPayload()...), nil
}
