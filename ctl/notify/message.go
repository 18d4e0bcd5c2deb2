package notify

import (
	"encoding/binary"

	"github.com/bmx-switch/bmx/ctl/internal/device"
	"github.com/bmx-switch/bmx/engine"
)

// A message is a header of 32 bytes and a body. The header has the topic in 4 bytes, the device id
// in 8, and then what the topic adds. Numbers are in the host's order, with no gaps between them.
const (
	headerSize = 32
	context0   = uint32(0)
)

type encoder struct {
	deviceID    uint64
	idleBatches uint64
}

// encode returns nil for an event that bmv2 does not publish.
func (e *encoder) encode(event device.Event) []byte {
	switch event := event.(type) {
	case device.Digest:
		return append(e.header("LEA|", context0, int32(event.List.ID), event.ID, uint32(event.Samples)), event.Data...)
	case device.Idle:
		e.idleBatches++
		return put(e.header("AGE|", context0, e.idleBatches-1, int32(event.Table.Spec.ID), uint32(len(event.Handles))), event.Handles)
	case device.PortStatus:
		if status, ok := linkStatus[event.Kind]; ok {
			return put(e.header("PRT|", uint32(1)), event.Port, status)
		}
	case device.SwapStatus:
		return e.header("SWP|", context0, int32(event))
	}
	return nil
}

var linkStatus = map[engine.PortEventKind]int32{engine.PortDown: 0, engine.PortUp: 1}

func (e *encoder) header(topic string, fields ...any) []byte {
	header := make([]byte, 0, headerSize)
	return put(put(append(header, topic...), e.deviceID), fields...)[:headerSize]
}

func put(message []byte, values ...any) []byte {
	for _, value := range values {
		message, _ = binary.Append(message, binary.NativeEndian, value) // it fails only for a type of no fixed size
	}
	return message
}
