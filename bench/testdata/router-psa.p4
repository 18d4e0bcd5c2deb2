// examples/router, written for PSA. Its JSON is from `p4c-bm2-psa -o router-psa.json router-psa.p4`.
#include <core.p4>
#include <bmv2/psa.p4>

typedef bit<48> mac_t;
header ethernet_t { mac_t dst; mac_t src; bit<16> ether_type; }
header ipv4_t {
    bit<4> version; bit<4> ihl; bit<8> tos; bit<16> total_len; bit<16> id; bit<3> flags; bit<13> fragment_offset;
    bit<8> ttl; bit<8> protocol; bit<16> checksum; bit<32> src; bit<32> dst;
}
#define CHECKSUM_FIELDS(h) {h.version, h.ihl, h.tos, h.total_len, h.id, h.flags, h.fragment_offset, h.ttl, h.protocol, h.src, h.dst}

struct headers_t { ethernet_t ethernet; ipv4_t ipv4; }
struct meta_t { bit<16> next_hop; bit<16> checksum; }
struct empty_t {}

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, in psa_ingress_parser_input_metadata_t std,
             in empty_t resubmitted, in empty_t recirculated) {
    InternetChecksum() sum;
    state start {
        pkt.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            0x800: ipv4;
            default: accept;
        }
    }
    state ipv4 {
        pkt.extract(hdr.ipv4);
        sum.add(CHECKSUM_FIELDS(hdr.ipv4));
        meta.checksum = sum.get();
        transition accept;
    }
}

control In(inout headers_t hdr, inout meta_t meta, in psa_ingress_input_metadata_t std, inout psa_ingress_output_metadata_t fate) {
    action drop() { ingress_drop(fate); }
    action via(bit<16> next_hop) { meta.next_hop = next_hop; }
    action forward(PortId_t port, mac_t src, mac_t dst) {
        send_to_port(fate, port);
        hdr.ethernet.src = src;
        hdr.ethernet.dst = dst;
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }

    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { via; drop; }
        default_action = drop();
        size = 2097152;
    }
    table next_hops {
        key = { meta.next_hop: exact; }
        actions = { forward; drop; }
        default_action = drop();
        size = 65536;
    }

    apply {
        if (hdr.ipv4.isValid() && meta.checksum == hdr.ipv4.checksum && hdr.ipv4.ttl > 1) {
            switch (routes.apply().action_run) {
                via: { next_hops.apply(); }
            }
        }
    }
}

control Deparse(packet_out pkt, out empty_t cloned, out empty_t resubmitted, out empty_t normal, inout headers_t hdr,
                in meta_t meta, in psa_ingress_output_metadata_t fate) {
    InternetChecksum() sum;
    apply {
        sum.clear();
        sum.add(CHECKSUM_FIELDS(hdr.ipv4));
        hdr.ipv4.checksum = sum.get();
        pkt.emit(hdr);
    }
}

parser ParseOut(packet_in pkt, out headers_t hdr, inout meta_t meta, in psa_egress_parser_input_metadata_t std,
                in empty_t normal, in empty_t from_ingress, in empty_t from_egress) {
    state start { transition accept; }
}

control Out(inout headers_t hdr, inout meta_t meta, in psa_egress_input_metadata_t std, inout psa_egress_output_metadata_t fate) {
    apply {}
}

control DeparseOut(packet_out pkt, out empty_t cloned, out empty_t recirculated, inout headers_t hdr, in meta_t meta,
                   in psa_egress_output_metadata_t fate, in psa_egress_deparser_input_metadata_t std) {
    apply {}
}

PSA_Switch(IngressPipeline(Parse(), In(), Deparse()), PacketReplicationEngine(),
           EgressPipeline(ParseOut(), Out(), DeparseOut()), BufferingQueueingEngine()) main;
