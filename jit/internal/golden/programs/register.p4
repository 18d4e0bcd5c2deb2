#define LOCALS register<bit<16>>(256) last; bit<16> before;
#define APPLY \
    last.read(before, (bit<32>)hdr.outer.kind); \
    last.write((bit<32>)hdr.outer.kind, hdr.outer.sum); \
    hdr.outer.sum = before;
#include "frame.p4"
