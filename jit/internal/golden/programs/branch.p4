#define APPLY \
    meta.unused = hdr.outer.kind; \
    if (hdr.inner.isValid()) { \
        if (hdr.inner.port < 1024) { meta.class = 1; } else { meta.class = 2; } \
        std.egress_spec = std.ingress_port + (bit<9>)meta.class; \
    }
#include "frame.p4"
