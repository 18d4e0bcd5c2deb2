// Three versions of a program, for the tests of what state fits where. The JSON is made by
//   p4c-bm2-ss fit.p4 -o first.json, and likewise with -DGROWN for grown.json and -DSHRUNK for shrunk.json.
// All of the first one's state fits the grown one. Much of it does not fit the shrunk one.
#include <core.p4>
#include <v1model.p4>

#if defined(GROWN)
#define PICK(first, grown, shrunk) grown
#elif defined(SHRUNK)
#define PICK(first, grown, shrunk) shrunk
#else
#define PICK(first, grown, shrunk) first
#endif

typedef bit<PICK(16, 72, 8)> number_t;

header h_t { bit<8> a; bit<8> b; bit<16> c; }
struct headers_t { h_t h; }
struct meta_t { number_t n; bit<2> colour; }

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.h);
        transition accept;
    }
}

control None(inout headers_t hdr, inout meta_t meta) { apply {} }

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    register<number_t>(PICK(2000, 3000, 1000)) cells;
    counter(PICK(8, 16, 4), CounterType.packets_and_bytes) arrivals;
    meter(PICK(8, 16, 4), MeterType.packets) limits;
    direct_counter(CounterType.packets_and_bytes) hits;
    direct_meter<bit<2>>(MeterType.packets) policer;
    direct_counter(CounterType.packets_and_bytes) fixed_hits;
    action_profile(16) hops;

#ifdef GROWN
    action send(number_t mark, bit<9> port) {
#else
    action send(bit<9> port, number_t mark) {
#endif
        std.egress_spec = port;
        hdr.h.c = (bit<16>) mark;
    }
    action police() { policer.read(meta.colour); }

    table pairs {
#ifdef GROWN
        key = { meta.n: exact; hdr.h.a: exact; }
#else
        key = { hdr.h.a: exact; meta.n: exact; }
#endif
#ifdef SHRUNK
        actions = { send; }
#else
        actions = { send; police; }
#endif
    }
    table rules {
        key = {
            meta.n: ternary;
#ifdef GROWN
            hdr.h.b: range;
#endif
        }
        actions = { send; }
    }
    table small {
        key = { hdr.h.b: exact; }
        actions = { police; }
        counters = hits;
        meters = policer;
        size = PICK(8, 4, 2);
    }
    table fixed {
        key = { hdr.h.b: exact; }
        actions = { NoAction; }
        counters = fixed_hits;
        const entries = {
#ifdef GROWN
            9: NoAction();
#endif
            1: NoAction();
        }
    }
    table prefixes {
        key = { hdr.h.c: PICK(lpm, lpm, exact); }
        actions = { send; }
        implementation = hops;
    }

    apply {
        meta.n = (number_t) hdr.h.c;
        std.egress_spec = 511;
        pairs.apply();
        rules.apply();
        small.apply();
        fixed.apply();
        prefixes.apply();
        arrivals.count((bit<32>) hdr.h.a);
        limits.execute_meter(0, meta.colour);
        number_t seen;
        cells.read(seen, 0);
        cells.write(0, seen + 1);
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }

control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(Parse(), None(), In(), Out(), None(), Deparse()) main;
