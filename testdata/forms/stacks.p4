// Stacks at computed indexes, in each place where p4c writes them in a form of its own.
#include <core.p4>
#include <v1model.p4>

header pick_t { bit<8> op; bit<8> i; }
header byte_t { bit<8> v; }
header flag_t { bool on; bit<7> rest; }
header blob_t { varbit<16> bits; }
struct H { pick_t pick; byte_t[3] e; flag_t[2] f; blob_t blob; blob_t copy; }
struct M { varbit<16> kept; }

parser P(packet_in pkt, out H h, inout M m, inout standard_metadata_t s) {
    state start {
        pkt.extract(h.pick);
        transition select(h.pick.op) { 1: extract_at; 2: blob; default: two; }
    }
    state extract_at { pkt.extract(h.e[h.pick.i]); transition accept; }
    state blob { pkt.extract(h.blob, 8); m.kept = h.blob.bits; transition accept; }
    state two {
        pkt.extract(h.e.next);
        pkt.extract(h.e.next);
        pkt.extract(h.f.next);
        transition select(h.pick.op, h.e[h.pick.i].v) { (3, 0xbb): mark; default: accept; }
    }
    state mark { h.e[2] = h.e.last; h.f[h.pick.i - 1].on = true; transition accept; }
}
control V(inout H h, inout M m) { apply { verify_checksum(h.pick.op == 7, { h.e[0].v, h.e[1].v }, 16w0, HashAlgorithm.csum16); } }
control I(inout H h, inout M m, inout standard_metadata_t s) {
    action send(bit<9> port) { s.egress_spec = port; }
    table by_element {
        key = { h.e[h.pick.i].v: exact @name("v"); h.e[h.pick.i].isValid(): exact @name("there"); }
        actions = { send; }
    }
    apply {
        s.egress_spec = 2;
        if (s.parser_error == error.StackOutOfBounds) { s.egress_spec = 9; }
        else if (s.checksum_error == 1) { s.egress_spec = 8; }
        else if (h.pick.op == 1) { s.egress_spec = h.e[2].isValid() ? 9w3 : 9w2; }
        else if (h.pick.op == 2) { h.copy.setValid(); h.copy.bits = m.kept; }
        else if (h.pick.op == 4) { by_element.apply(); }
        else if (h.pick.op == 5) { if (h.e[h.pick.i].isValid() && h.f[h.pick.i].on) { h.e[h.pick.i].setInvalid(); } }
        else if (h.pick.op == 6) {
            hash(h.e[0].v, HashAlgorithm.identity, 8w0, { h.f[0].on, h.e[2].isValid(), true, h.e[h.pick.i].v[4:0] }, 16w256);
        }
    }
}
control E(inout H h, inout M m, inout standard_metadata_t s) { apply {} }
control U(inout H h, inout M m) { apply {} }
control D(packet_out pkt, in H h) { apply { pkt.emit(h); pkt.emit(h.f[h.pick.i]); } }
V1Switch(P(), V(), I(), E(), U(), D()) main;
