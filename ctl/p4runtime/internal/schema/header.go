package schema

import (
	"math/big"
	"slices"
	"strings"

	p4config "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/config/v1"
	p4v1 "github.com/bmx-switch/bmx/ctl/p4runtime/internal/p4/v1"
	"github.com/bmx-switch/bmx/internal/program"
)

// Header is the controller header in front of packets to or from the CPU port. It may be empty.
type Header struct {
	Size int // in bytes

	dialect
	ids    []uint32
	names  []string
	widths []int // one more than ids: the last pads the header to whole bytes
}

func (b *binder) headers() error {
	for _, info := range b.info.GetControllerPacketMetadata() {
		h, name := Header{dialect: b.dialect}, info.GetPreamble().GetName()
		declared := b.headerType(name, info.GetMetadata())
		for i, m := range info.GetMetadata() {
			width := int(m.GetBitwidth())
			if declared != nil {
				width = declared.Fields[i].Width
			}
			if width < 0 || width > maxWidth-total(h.widths) || slices.Contains(h.ids, m.GetId()) {
				return Invalid("controller header %s: field %s repeats an ID, or has an impossible width", name, m.GetName())
			}
			h.ids, h.names, h.widths = append(h.ids, m.GetId()), append(h.names, m.GetName()), append(h.widths, width)
		}
		h.widths = append(h.widths, padding(total(h.widths)))
		h.Size = total(h.widths) / 8
		switch name {
		case "packet_in":
			b.PacketIn = h
		case "packet_out":
			b.PacketOut = h
		}
	}
	return nil
}

// headerType returns the program's type for a controller header, or nil. The P4Info gives a translated
// field the controller's width, and only the program has the one in the packet. The JSON does not mark
// the header, so it is known by its fields, and between equals by its name.
func (b *binder) headerType(name string, metadata []*p4config.ControllerPacketMetadata_Metadata) (found *program.HeaderType) {
	fits := func(m *p4config.ControllerPacketMetadata_Metadata, f *program.Field) bool {
		return m.GetName() == f.Name && checkWidth(m.GetBitwidth(), m.GetTypeName(), f.Width) == nil
	}
	for _, t := range b.program.HeaderTypes {
		if slices.EqualFunc(metadata, t.Fields, fits) && (found == nil || strings.Contains(t.Name, name)) {
			found = t
		}
	}
	return found
}

// Encode splits a frame, which has at least Size bytes, into its header's fields and its payload.
func (h *Header) Encode(frame []byte) *p4v1.PacketIn {
	packet, values := &p4v1.PacketIn{Payload: frame[h.Size:]}, unpack(frame[:h.Size], h.widths)
	for i, id := range h.ids {
		packet.Metadata = append(packet.Metadata, &p4v1.PacketMetadata{MetadataId: id, Value: Canonical(values[i].Bytes())})
	}
	return packet
}

// Decode returns the frame for a packet. A field that is left out, as padding usually is, is zero.
func (h *Header) Decode(packet *p4v1.PacketOut) ([]byte, error) {
	values := make([]*big.Int, len(h.widths))
	for _, m := range packet.GetMetadata() {
		i := slices.Index(h.ids, m.GetMetadataId())
		if i < 0 || values[i] != nil && !h.bmv2 {
			return nil, Invalid("packet metadata %d is given twice, or is not in the P4Info's packet_out header", m.GetMetadataId())
		}
		value, err := h.padded(m.GetValue(), h.widths[i], nil)
		if err != nil {
			return nil, Within(err, "packet metadata", h.names[i])
		}
		values[i] = new(big.Int).SetBytes(value)
	}
	for i := range values {
		if values[i] == nil {
			values[i] = new(big.Int)
		}
	}
	return append(pack(values, h.widths), packet.GetPayload()...), nil
}
