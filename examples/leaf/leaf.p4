// Leaf of a leaf-spine fabric, with the build of a deployed pipeline: fourteen tables, of which most are
// small and some are empty. It bridges and routes for hosts in VLANs, and reaches other leaves over the
// spines, under an MPLS label and with ECMP.
#include <core.p4>
#include <v1model.p4>
#include "../common/headers.p4"

const bit<16> ETHERTYPE_VLAN = 0x8100;
const bit<16> ETHERTYPE_MPLS = 0x8847;

typedef bit<12> vlan_id_t;
typedef bit<20> label_t;
typedef bit<16> next_t;

header vlan_t {
    bit<4>    priority;
    vlan_id_t id;
    bit<16>   ether_type;
}

header mpls_t {
    label_t label;
    bit<3>  traffic_class;
    bit<1>  bottom;
    bit<8>  ttl;
}

struct headers_t {
    ethernet_t ethernet;
    vlan_t     vlan;
    mpls_t     mpls;
    ipv4_t     ipv4;
    tcp_t      tcp;
    udp_t      udp;
}

// The five-tuple is copied here so that it reads as zero in a packet that lacks its headers.
struct meta_t {
    bit<16>     ether_type;  // of what follows the tag
    vlan_id_t   vlan;
    bool        routed;
    next_t      next;
    label_t     label;       // to push, or 0
    bit<2>      class;
    ipv4_addr_t src;
    ipv4_addr_t dst;
    bit<8>      protocol;
    bit<16>     src_port;
    bit<16>     dst_port;
}

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.ethernet);
        meta.ether_type = hdr.ethernet.ether_type;
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_VLAN: vlan;
            default: payload;
        }
    }
    state vlan {
        pkt.extract(hdr.vlan);
        meta.vlan = hdr.vlan.id;
        meta.ether_type = hdr.vlan.ether_type;
        transition payload;
    }
    state payload {
        transition select(meta.ether_type) {
            ETHERTYPE_MPLS: mpls;
            ETHERTYPE_IPV4: ipv4;
            default: accept;
        }
    }
    state mpls {
        pkt.extract(hdr.mpls);
        transition select(hdr.mpls.bottom) {
            1: ipv4;
            default: accept;
        }
    }
    state ipv4 {
        pkt.extract(hdr.ipv4);
        meta.src = hdr.ipv4.src;
        meta.dst = hdr.ipv4.dst;
        meta.protocol = hdr.ipv4.protocol;
        transition select(hdr.ipv4.ihl, hdr.ipv4.frag_offset, hdr.ipv4.protocol) {
            (5, 0, PROTO_TCP): tcp;
            (5, 0, PROTO_UDP): udp;
            default: accept;
        }
    }
    state tcp {
        pkt.extract(hdr.tcp);
        meta.src_port = hdr.tcp.src_port;
        meta.dst_port = hdr.tcp.dst_port;
        transition accept;
    }
    state udp {
        pkt.extract(hdr.udp);
        meta.src_port = hdr.udp.src_port;
        meta.dst_port = hdr.udp.dst_port;
        transition accept;
    }
}

control Verify(inout headers_t hdr, inout meta_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    counter(512, CounterType.packets_and_bytes) received;
    direct_counter(CounterType.packets_and_bytes) admitted;
    direct_counter(CounterType.packets_and_bytes) bridged;
    direct_counter(CounterType.packets_and_bytes) filtered;
    direct_counter(CounterType.packets_and_bytes) forwarded;
    action_selector(HashAlgorithm.crc16, 4096, 16) paths;

    action refuse() {
        mark_to_drop(std);
        exit;
    }
    action set_vlan(vlan_id_t vlan) { meta.vlan = vlan; }
    action set_next(next_t next) { meta.next = next; }
    action set_class(bit<2> class) { meta.class = class; }
    action set_dscp(bit<6> dscp) { hdr.ipv4.dscp = dscp; }
    action set_label(label_t label) { meta.label = label; }
    action route() { meta.routed = true; }
    action pop_label() {
        hdr.mpls.setInvalid();
        meta.ether_type = ETHERTYPE_IPV4;
    }
    action output(port_t port) { std.egress_spec = port; }
    action rewrite(port_t port, mac_t src, mac_t dst) {
        std.egress_spec = port;
        hdr.ethernet.src = src;
        hdr.ethernet.dst = dst;
    }
    action flood(bit<16> group) { std.mcast_grp = group; }

    // An untagged packet has VLAN 0 until this table gives it one.
    table port_vlans {
        key = {
            std.ingress_port: exact;
            meta.vlan: ternary;
        }
        actions = { set_vlan; refuse; }
        default_action = refuse();
        counters = admitted;
    }
    table router_macs {
        key = {
            std.ingress_port: ternary;
            hdr.ethernet.dst: ternary;
        }
        actions = { route; NoAction; }
    }
    table labels {
        key = { hdr.mpls.label: exact; }
        actions = { pop_label; refuse; }
        default_action = refuse();
    }
    table routes {
        key = { hdr.ipv4.dst: lpm; }
        actions = { set_next; refuse; }
        default_action = refuse();
        size = 65536;
    }
    table stations {
        key = {
            meta.vlan: exact;
            hdr.ethernet.dst: ternary;
        }
        actions = { set_next; refuse; }
        default_action = refuse();
        counters = bridged;
        size = 4096;
    }
    table acl {
        key = {
            meta.src: ternary;
            meta.dst: ternary;
            meta.protocol: ternary;
            meta.src_port: ternary;
            meta.dst_port: ternary;
        }
        actions = { refuse; NoAction; }
        counters = filtered;
    }
    table classes {
        key = {
            meta.protocol: ternary;
            meta.dst_port: ternary;
        }
        actions = { set_class; NoAction; }
    }
    table marks {
        key = { meta.class: exact; }
        actions = { set_dscp; NoAction; }
    }
    table next_labels {
        key = { meta.next: exact; }
        actions = { set_label; NoAction; }
    }
    table next_vlans {
        key = { meta.next: exact; }
        actions = { set_vlan; NoAction; }
    }
    table cross_connects {
        key = {
            std.ingress_port: exact;
            meta.next: exact;
        }
        actions = { output; NoAction; }
    }
    table next_hops {
        key = {
            meta.next: exact;
            meta.src: selector;
            meta.dst: selector;
            meta.protocol: selector;
            meta.src_port: selector;
            meta.dst_port: selector;
        }
        actions = { output; rewrite; NoAction; }
        implementation = paths;
        counters = forwarded;
        size = 4096;
    }
    table floods {
        key = { meta.next: exact; }
        actions = { flood; NoAction; }
    }

    apply {
        received.count((bit<32>) std.ingress_port);
        mark_to_drop(std);
        if (std.parser_error != error.NoError || std.checksum_error == 1) { exit; }
        port_vlans.apply();
        router_macs.apply();
        if (meta.routed) {
            if (!hdr.ipv4.isValid() || hdr.ipv4.ttl <= 1) { exit; }
            if (hdr.mpls.isValid()) { labels.apply(); }
            routes.apply();
            next_labels.apply();
        } else {
            stations.apply();
        }
        if (hdr.ipv4.isValid()) {
            acl.apply();
            classes.apply();
            marks.apply();
        }
        next_vlans.apply();
        next_hops.apply();
        cross_connects.apply();
        floods.apply();
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    counter(512, CounterType.packets_and_bytes) sent;

    action drop() { mark_to_drop(std); }
    action tag() {
        hdr.vlan.setValid();
        hdr.vlan = { 0, meta.vlan, meta.ether_type };
        hdr.ethernet.ether_type = ETHERTYPE_VLAN;
    }
    action untag() {
        hdr.vlan.setInvalid();
        hdr.ethernet.ether_type = meta.ether_type;
    }

    table egress_vlans {
        key = {
            std.egress_port: exact;
            meta.vlan: exact;
        }
        actions = { tag; untag; drop; }
        default_action = drop();
    }

    apply {
        sent.count((bit<32>) std.egress_port);
        if (meta.routed) {
            hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
        } else if (std.egress_port == std.ingress_port) {
            drop();
            exit;
        }
        if (meta.label != 0) {
            hdr.mpls.setValid();
            hdr.mpls = { meta.label, 0, 1, hdr.ipv4.ttl };
            meta.ether_type = ETHERTYPE_MPLS;
        }
        egress_vlans.apply();
    }
}

control Update(inout headers_t hdr, inout meta_t meta) {
    apply {
        update_checksum(hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(Parse(), Verify(), In(), Out(), Update(), Deparse()) main;
