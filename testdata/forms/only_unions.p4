// A struct of headers with nothing but unions in it, which p4c takes for metadata.
#include <core.p4>
#include <v1model.p4>

header byte_t { bit<8> v; }
header word_t { bit<16> w; }
header_union U { byte_t a; word_t b; }
struct H { U first; U second; }
struct M {}

parser P(packet_in pkt, out H h, inout M m, inout standard_metadata_t s) {
    state start { pkt.extract(h.first.a); pkt.extract(h.second.b); transition accept; }
}
control V(inout H h, inout M m) { apply {} }
control I(inout H h, inout M m, inout standard_metadata_t s) {
    apply {
        s.egress_spec = 2;
        if (h.first.a.v == 1) { h.first.b.setValid(); h.first.b.w = h.second.b.w + 1; }
    }
}
control E(inout H h, inout M m, inout standard_metadata_t s) { apply {} }
control D(packet_out pkt, in H h) { apply { pkt.emit(h); } }
V1Switch(P(), V(), I(), E(), V(), D()) main;
