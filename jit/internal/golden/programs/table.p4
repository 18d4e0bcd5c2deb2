#define LOCALS \
    action send(bit<9> port) { std.egress_spec = port; } \
    action clear() { hdr.outer.sum = 0; } \
    table kinds { \
        key = { hdr.outer.kind: exact; } \
        actions = { send; clear; NoAction; } \
        const entries = { 1: send(4); 2: send(5); 3: send(6); } \
    }
#define APPLY kinds.apply();
#include "frame.p4"
