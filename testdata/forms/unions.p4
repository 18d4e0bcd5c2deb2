// Stacks of unions, and unions in local variables.
#include <core.p4>
#include <v1model.p4>

header byte_t { bit<8> v; }
header word_t { bit<16> w; }
header_union U { byte_t a; word_t b; }
struct H { byte_t op; U[2] u; byte_t seen; }
struct M {}

parser P(packet_in pkt, out H h, inout M m, inout standard_metadata_t s) {
    state start {
        pkt.extract(h.op);
        pkt.extract(h.u.next.a);
        transition select(h.u.last.a.isValid(), h.u.last.a.v) { (true, 1): word; (true, 2): copy; default: accept; }
    }
    state word { pkt.extract(h.u.next.b); transition select(h.u.last.b.w) { 0xffff: word; default: accept; } }
    state copy { h.seen.setValid(); h.seen.v = h.u.last.a.v + (bit<8>)h.u.lastIndex + 1; transition accept; }
}
control V(inout H h, inout M m) { apply {} }
control I(inout H h, inout M m, inout standard_metadata_t s) {
    apply {
        s.egress_spec = s.parser_error == error.StackOutOfBounds ? 9w9 : 9w2;
        if (h.op.v == 2) { U first = h.u[0]; h.u[0] = h.u[1]; h.u[1] = first; }
        if (h.op.v == 3 && h.u[1].isValid()) { h.u[1].a = h.op; }
    }
}
control E(inout H h, inout M m, inout standard_metadata_t s) { apply {} }
control C(inout H h, inout M m) { apply {} }
control D(packet_out pkt, in H h) { apply { pkt.emit(h); } }
V1Switch(P(), V(), I(), E(), C(), D()) main;
