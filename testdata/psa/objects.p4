// The externs that externs.p4 leaves out, and the local variables that p4c does not declare.
#include <core.p4>
#include <bmv2/psa.p4>

header op_t { bit<8> op; bit<8> a; bit<16> result; }
header word_t { bit<16> w; }
struct sample_t { bit<8> a; bool odd; }
struct H { op_t op; word_t[2] words; }
struct empty_t {}

parser IP(packet_in pkt, out H h, inout empty_t m, in psa_ingress_parser_input_metadata_t i,
          in empty_t resubmitted, in empty_t recirculated) {
    InternetChecksum() sum;
    state start { pkt.extract(h.op); transition select(h.op.op) { 1: peek; 2: words; 3: words; 4: words; default: accept; } }
    state peek { h.op.result = pkt.lookahead<word_t>().w; transition accept; }
    state words {
        pkt.extract(h.words.next);
        pkt.extract(h.words.next);
        sum.add({ h.words[0], h.words[1].w });
        h.op.result = sum.get();
        transition accept;
    }
}

control I(inout H h, inout empty_t m, in psa_ingress_input_metadata_t i, inout psa_ingress_output_metadata_t o) {
    Hash<bit<16>>(PSA_HashAlgorithm_t.ONES_COMPLEMENT16) complement;
    Checksum<bit<16>>(PSA_HashAlgorithm_t.CRC16) unread;
    Meter<bit<8>>(2, PSA_MeterType_t.PACKETS) rate;
    Random<bit<16>>(1, 6) die;
    Digest<sample_t>() samples;
    DirectCounter<bit<32>>(PSA_CounterType_t.PACKETS_AND_BYTES) hits;
    ActionProfile(4) profile;
    ActionSelector(PSA_HashAlgorithm_t.IDENTITY, 4, 8) spread;

    action answer(bit<16> value) { h.op.result = value; }
    action note() { hits.count(); }
    table counted { key = { h.op.a: exact; } actions = { note; } psa_direct_counter = hits; counters = hits; }
    table indirect { key = { h.op.a: exact; } actions = { answer; } psa_implementation = profile; implementation = profile; }
    table selected {
        key = { h.op.op: exact; h.op.a: selector; }
        actions = { answer; }
        psa_implementation = spread;
        implementation = spread;
    }

    apply {
        send_to_port(o, (PortId_t)32w2);
        error cause = i.parser_error;
        if (h.op.a == 0xee) { cause = error.NoMatch; }
        if (cause != error.NoError) { send_to_port(o, (PortId_t)32w9); }
        switch (h.op.op) {
            3: { word_t first = h.words[0]; h.words[0] = h.words[h.op.a]; h.words[1] = first; }
            4: { h.op.result = complement.get_hash({ h.words[1], h.op.a == 1, 15w0 }); }
            5: { unread.clear(); unread.update({ h.op.a }); }
            6: { if (rate.execute(h.op.a) == PSA_MeterColor_t.RED) { h.op.result = 0xdead; } }
            7: { rate.execute(h.op.a, PSA_MeterColor_t.GREEN); }
            8: { h.op.result = die.read(); }
            9: { samples.pack({ h.op.a, h.op.a[0:0] == 1 }); }
            10: { counted.apply(); }
            11: { indirect.apply(); }
            12: { selected.apply(); }
        }
    }
}

control ID(packet_out pkt, out empty_t cloned, out empty_t resubmitted, out empty_t normal, inout H h,
           in empty_t m, in psa_ingress_output_metadata_t o) {
    apply { pkt.emit(h); }
}

#include "frame.p4"
