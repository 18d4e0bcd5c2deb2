#define APPLY \
    hdr.shim.setValid(); hdr.shim.port = 80; \
    hdr.outer.high = (bit<4>)hdr.outer.kind; hdr.outer.low = (bit<4>)std.ingress_port; \
    meta.spare.setValid(); meta.spare.port = 1;
#define UPDATE update_checksum(true, { hdr.outer.high, hdr.outer.low, hdr.outer.kind }, hdr.outer.sum, HashAlgorithm.csum16);
#include "frame.p4"
