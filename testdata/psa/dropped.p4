// The tables' properties that p4c drops.
#include <core.p4>
#include <bmv2/psa.p4>

header byte_t { bit<8> v; }
struct H { byte_t first; }
struct empty_t {}

parser IP(packet_in pkt, out H h, inout empty_t m, in psa_ingress_parser_input_metadata_t i,
          in empty_t resubmitted, in empty_t recirculated) {
    state start { pkt.extract(h.first); transition accept; }
}

control I(inout H h, inout empty_t m, in psa_ingress_input_metadata_t i, inout psa_ingress_output_metadata_t o) {
    DirectCounter<bit<32>>(PSA_CounterType_t.PACKETS) hits;
    ActionProfile(4) profile;
    action note() { hits.count(); }
    table t {
        key = { h.first.v: exact; }
        actions = { note; }
        psa_direct_counter = hits;
        psa_implementation = profile;
    }
    apply { t.apply(); }
}

control ID(packet_out pkt, out empty_t cloned, out empty_t resubmitted, out empty_t normal, inout H h,
           in empty_t m, in psa_ingress_output_metadata_t o) {
    apply { pkt.emit(h); }
}

#include "frame.p4"
