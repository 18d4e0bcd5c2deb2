// Port 1 and the CPU port, 255, exchange packets. The controller sees ports as 32 bits wide, and the
// headers have 9.
#include <core.p4>
#include <v1model.p4>

@p4runtime_translation("example.org/port", 32)
type bit<9> port_t;

@controller_header("packet_in")
header up_t { port_t ingress_port; bit<7> pad; }

@controller_header("packet_out")
header down_t { port_t egress_port; bit<7> pad; }

struct headers_t { up_t up; down_t down; }
struct metadata_t {}

parser P(packet_in packet, out headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    state start {
        transition select(std.ingress_port) { 255: from_controller; default: accept; }
    }
    state from_controller { packet.extract(hdr.down); transition accept; }
}

control In(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        if (hdr.down.isValid()) {
            std.egress_spec = (bit<9>)hdr.down.egress_port;
        } else {
            hdr.up = { (port_t)std.ingress_port, 0 };
            std.egress_spec = 255;
        }
    }
}

control Out(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) { apply {} }
control Sums(inout headers_t hdr, inout metadata_t meta) { apply {} }
control D(packet_out packet, in headers_t hdr) { apply { packet.emit(hdr.up); } }

V1Switch(P(), Sums(), In(), Out(), Sums(), D()) main;
