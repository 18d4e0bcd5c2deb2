// The nat example, with a direct counter on its flows.
#include <core.p4>
#include <v1model.p4>
#include "../../examples/common/headers.p4"

struct meta_t { bit<16> src_port; bit<16> dst_port; bit<16> l4_len; }
#include "../../examples/common/l4.p4"

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    action drop() { mark_to_drop(std); }
    action rewrite_src(port_t port, ipv4_addr_t addr, bit<16> l4_port) {
        std.egress_spec = port;
        hdr.ipv4.src = addr;
        meta.src_port = l4_port;
    }
    action rewrite_dst(port_t port, ipv4_addr_t addr, bit<16> l4_port) {
        std.egress_spec = port;
        hdr.ipv4.dst = addr;
        meta.dst_port = l4_port;
    }

    direct_counter(CounterType.packets_and_bytes) hits;

    table flows {
        key = {
            hdr.ipv4.src: exact;
            hdr.ipv4.dst: exact;
            hdr.ipv4.protocol: exact;
            meta.src_port: exact;
            meta.dst_port: exact;
        }
        actions = { rewrite_src; rewrite_dst; drop; }
        default_action = drop();
        counters = hits;
        size = 1048576;
    }

    apply {
        if (hdr.tcp.isValid() || hdr.udp.isValid()) { flows.apply(); } else { drop(); }
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.tcp.isValid()) {
            hdr.tcp.src_port = meta.src_port;
            hdr.tcp.dst_port = meta.dst_port;
        } else {
            hdr.udp.src_port = meta.src_port;
            hdr.udp.dst_port = meta.dst_port;
        }
    }
}

control Update(inout headers_t hdr, inout meta_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
        update_checksum_with_payload(hdr.tcp.isValid(),
            { hdr.ipv4.src, hdr.ipv4.dst, 8w0, hdr.ipv4.protocol, meta.l4_len,
              hdr.tcp.src_port, hdr.tcp.dst_port, hdr.tcp.seq, hdr.tcp.ack, hdr.tcp.data_offset,
              hdr.tcp.reserved, hdr.tcp.flags, hdr.tcp.window, hdr.tcp.urgent },
            hdr.tcp.checksum, HashAlgorithm.csum16);
        update_checksum_with_payload(hdr.udp.isValid(),
            { hdr.ipv4.src, hdr.ipv4.dst, 8w0, hdr.ipv4.protocol, meta.l4_len,
              hdr.udp.src_port, hdr.udp.dst_port, hdr.udp.len },
            hdr.udp.checksum, HashAlgorithm.csum16);
    }
}

V1Switch(Parse(), NoChecksum(), In(), Out(), Update(), Deparse()) main;
