package service

import (
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// Codec returns what the service's server must decode with. It is gRPC's own codec, except that it
// hands a WriteRequest over as it came.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(proto.Name)} }

type codec struct{ encoding.CodecV2 }

// undecoded is a message in a buffer of gRPC's, which its receiver frees.
type undecoded struct{ mem.Buffer }

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	if u, ok := message.(*undecoded); ok {
		u.Buffer = data.MaterializeToBuffer(mem.DefaultBufferPool())
		return nil
	}
	return c.CodecV2.Unmarshal(data, message)
}
