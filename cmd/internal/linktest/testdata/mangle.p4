// Sends port 1's packets to port 2, changed in whatever ways its entries say. Random entries make it a
// random program: each stage picks packets by their count, and so changes all segments or only some.
//
//   p4c-bm2-ss -o mangle.json mangle.p4 && gzip -9nf mangle.json
#include <core.p4>
#include <v1model.p4>
#include "../../../../examples/common/headers.p4"

header vlan_t { bit<16> tag; bit<16> ether_type; }
header word_t { bit<16> value; }
header shim_t { bit<32> label; }

struct headers_t {
    ethernet_t ethernet;
    shim_t     shim;
    vlan_t     added;
    vlan_t     vlan;
    ipv4_t     ipv4;
    ipv6_t     ipv6;
    tcp_t      tcp;
    udp_t      udp;
    word_t     word; // of the options or the data
}

struct meta_t { bit<8> count; bit<16> change; bit<16> ip_damage; bool repair; }

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x8100: vlan; ETHERTYPE_IPV4: ipv4; ETHERTYPE_IPV6: ipv6; default: accept; }
    }
    state vlan {
        pkt.extract(hdr.vlan);
        transition select(hdr.vlan.ether_type) { ETHERTYPE_IPV4: ipv4; ETHERTYPE_IPV6: ipv6; default: accept; }
    }
    state ipv4 { pkt.extract(hdr.ipv4); transition select(hdr.ipv4.protocol) { PROTO_TCP: tcp; PROTO_UDP: udp; } }
    state ipv6 { pkt.extract(hdr.ipv6); transition select(hdr.ipv6.next_header) { PROTO_TCP: tcp; PROTO_UDP: udp; } }
    state tcp { pkt.extract(hdr.tcp); transition word; }
    state udp { pkt.extract(hdr.udp); transition word; }
    state word { pkt.extract(hdr.word); transition accept; }
}

// Adds as the Internet checksum does.
action add(inout bit<16> sum, in bit<16> word) {
    bit<17> wide = (bit<17>)sum + (bit<17>)word;
    sum = wide[15:0] + (bit<16>)wide[16:16];
}

control Stage(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    // Sets a word that the TCP or UDP checksum covers, and notes what that checksum must make up for.
    action set(inout bit<16> word, in bit<16> value) {
        add(meta.change, ~word);
        add(meta.change, value);
        word = value;
    }
    action drop(bit<16> v) { mark_to_drop(std); }
    action mac(bit<16> v) { hdr.ethernet.src[15:0] = v; }
    action mark(bit<16> v) { hdr.ipv4.ecn = 3; hdr.ipv6.traffic_class = 3; }
    action ttl(bit<16> v) { hdr.ipv4.ttl = v[7:0]; hdr.ipv6.hop_limit = v[7:0]; }
    action id(bit<16> v) { hdr.ipv4.id = v; hdr.ipv6.flow_label[15:0] = v; }
    action shift_id(bit<16> v) { hdr.ipv4.id = hdr.ipv4.id + v; }
    action fragment(bit<16> v) { hdr.ipv4.flags = v[2:0]; }
    action address(bit<16> v) { if (hdr.ipv4.isValid()) { set(hdr.ipv4.src[15:0], v); } else { set(hdr.ipv6.src[15:0], v); } }
    action port(bit<16> v) { if (hdr.tcp.isValid()) { set(hdr.tcp.src_port, v); } else { set(hdr.udp.src_port, v); } }
    action sequence(bit<16> v) { if (hdr.tcp.isValid()) { set(hdr.tcp.seq[15:0], hdr.tcp.seq[15:0] + v); } }
    action flag(bit<16> v) {
        if (hdr.tcp.isValid()) {
            bit<16> word = (bit<16>)hdr.tcp.flags;
            set(word, word ^ (16w1 << v[2:0]));
            hdr.tcp.flags = word[7:0];
        }
    }
    action data(bit<16> v) { set(hdr.word.value, v); }
    action no_repair(bit<16> v) { meta.repair = false; }
    action bad_checksum(bit<16> v) { add(meta.change, v); }
    action no_checksum(bit<16> v) { hdr.udp.checksum = 0; meta.repair = false; }
    action bad_ip_checksum(bit<16> v) { meta.ip_damage = v; }
    action tag(bit<16> v) {
        if (!hdr.added.isValid()) {
            hdr.added = { v, hdr.ethernet.ether_type };
            hdr.ethernet.ether_type = 0x8100;
        }
    }
    action shim(bit<16> v) { hdr.shim = { (bit<32>)v }; }
    action shorten(bit<16> v) { hdr.word.setInvalid(); }

    table changes {
        key = { meta.count: ternary; }
        actions = {
            drop; mac; mark; ttl; id; shift_id; fragment; address; port; sequence; flag; data;
            no_repair; bad_checksum; no_checksum; bad_ip_checksum; tag; shim; shorten;
        }
    }
    apply { changes.apply(); }
}

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    register<bit<8>>(1) count;
    Stage() first;
    Stage() second;
    Stage() third;
    apply {
        std.egress_spec = 2;
        if (!hdr.tcp.isValid() && !hdr.udp.isValid()) { return; }
        count.read(meta.count, 0);
        count.write(0, meta.count + 1);
        meta.repair = true;
        first.apply(hdr, meta, std);
        second.apply(hdr, meta, std);
        third.apply(hdr, meta, std);
        if (meta.repair) {
            add(hdr.tcp.checksum, ~meta.change);
            add(hdr.udp.checksum, ~meta.change);
        }
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }
control Verify(inout headers_t hdr, inout meta_t meta) { apply {} }
control Update(inout headers_t hdr, inout meta_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(),
            { meta.ip_damage, hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.dscp, hdr.ipv4.ecn, hdr.ipv4.total_len, hdr.ipv4.id,
              hdr.ipv4.flags, hdr.ipv4.frag_offset, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst },
            hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}
control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(Parse(), Verify(), In(), Out(), Update(), Deparse()) main;
