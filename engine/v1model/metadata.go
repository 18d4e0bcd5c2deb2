package v1model

import (
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/jit"
)

// metadata is the fields through which a program and the switch talk. Today's p4c puts all of them
// in standard_metadata and gives the older names as aliases.
type metadata struct {
	ingressPort, egressSpec, egressPort, instanceType, packetLength jit.Field

	parserError, checksumError, ingressTime, egressTime, group, replicaID, priority jit.Field
}

// optional returns a field of the program, or one that it cannot see if it has none such.
func optional(b *engine.Builder, name string) jit.Field {
	if b.Program().HasField(name) {
		return b.Field(name)
	}
	return b.NewField(name, 64)
}

func findMetadata(b *engine.Builder) metadata {
	return metadata{
		ingressPort:  b.Field("standard_metadata.ingress_port"),
		egressSpec:   b.Field("standard_metadata.egress_spec"),
		egressPort:   b.Field("standard_metadata.egress_port"),
		instanceType: b.Field("standard_metadata.instance_type"),
		packetLength: b.Field("standard_metadata.packet_length"),

		parserError:   optional(b, "standard_metadata.parser_error"),
		checksumError: optional(b, "standard_metadata.checksum_error"),
		ingressTime:   optional(b, "intrinsic_metadata.ingress_global_timestamp"),
		egressTime:    optional(b, "intrinsic_metadata.egress_global_timestamp"),
		group:         optional(b, "intrinsic_metadata.mcast_grp"),
		replicaID:     optional(b, "intrinsic_metadata.egress_rid"),
		priority:      optional(b, "intrinsic_metadata.priority"),
	}
}

// setQueueing fills queueing_metadata, if the program has all of it.
func (b *builder) setQueueing() {
	names := []string{"enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "qid"}
	for _, name := range names[:4] {
		if !b.Program().HasField("queueing_metadata." + name) {
			return
		}
	}
	for i, v := range []jit.Value{b.EnqueueTime(), b.EnqueueDepth(), b.QueueDelay(), b.DequeueDepth(), b.Priority()} {
		b.Set(optional(b.Builder, "queueing_metadata."+names[i]), v)
	}
}
