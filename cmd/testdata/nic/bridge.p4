// An Ethernet switch for the tests on real drivers. It floods unknown destinations through multicast
// group 1, and also clones frames of EtherType 0x88b6 to session 1.
#include <core.p4>
#include <v1model.p4>

header ethernet_t { bit<48> dst; bit<48> src; bit<16> type; }
struct headers_t { ethernet_t ethernet; }
struct meta_t {}

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.ethernet);
        transition accept;
    }
}

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    counter(1, CounterType.packets) frames;

    action forward(bit<9> port) { std.egress_spec = port; }
    action flood() { std.mcast_grp = 1; }

    table destinations {
        key = { hdr.ethernet.dst: exact; }
        actions = { forward; flood; }
        default_action = flood();
    }

    // Only to give a switch much state.
    table sources {
        key = { hdr.ethernet.src: lpm; }
        actions = { NoAction; }
        size = 1048576;
    }

    apply {
        frames.count(0);
        sources.apply();
        destinations.apply();
        if (hdr.ethernet.type == 0x88b6) { clone(CloneType.I2E, 1); }
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    apply {
        if (std.egress_port == std.ingress_port) { mark_to_drop(std); }
    }
}

control NoChecksum(inout headers_t hdr, inout meta_t meta) { apply {} }
control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(Parse(), NoChecksum(), In(), Out(), NoChecksum(), Deparse()) main;
