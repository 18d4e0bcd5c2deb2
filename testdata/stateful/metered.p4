// Polices each of 1,024 classes of source, and counts in a counter and in registers that only grow.
#include <core.p4>
#include <v1model.p4>
#include "../../examples/common/headers.p4"

struct meta_t { bit<16> src_port; bit<16> dst_port; bit<16> l4_len; }
#include "../../examples/common/l4.p4"

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    meter(1024, MeterType.bytes) policer;
    counter(1024, CounterType.packets_and_bytes) passed;
    register<bit<32>>(1024) packets;
    register<bit<64>>(1048576) bytes;  // large, for reads that must stream

    apply {
        bit<32> class = hdr.ipv4.src & 1023;
        bit<2> colour;
        policer.execute_meter(class, colour);
        if (colour == 2) {
            mark_to_drop(std);
        } else {
            bit<32> n;
            bit<64> total;
            std.egress_spec = std.ingress_port ^ 3;
            passed.count(class);
            packets.read(n, class);
            packets.write(class, n + 1);
            bytes.read(total, class);
            bytes.write(class, total + (bit<64>) std.packet_length);
        }
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }

V1Switch(Parse(), NoChecksum(), In(), Out(), NoChecksum(), Deparse()) main;
