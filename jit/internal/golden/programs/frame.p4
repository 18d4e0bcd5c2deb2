// What the programs here share. Each defines APPLY, and may define LOCALS and UPDATE.
#include <core.p4>
#include <v1model.p4>

header outer_t { bit<4> high; bit<4> low; bit<8> kind; bit<16> sum; }
header inner_t { bit<16> port; }
struct headers_t { outer_t outer; inner_t shim; inner_t inner; }
struct meta_t { bit<8> class; bit<8> unused; inner_t spare; }

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start { pkt.extract(hdr.outer); transition select(hdr.outer.kind) { 1: inner; default: accept; } }
    state inner { pkt.extract(hdr.inner); transition accept; }
}
control Verify(inout headers_t hdr, inout meta_t meta) { apply {} }
control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
#ifdef LOCALS
    LOCALS
#endif
    apply { APPLY }
}
control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }
control Update(inout headers_t hdr, inout meta_t meta) {
    apply {
#ifdef UPDATE
        UPDATE
#endif
    }
}
control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }
V1Switch(Parse(), Verify(), In(), Out(), Update(), Deparse()) main;
