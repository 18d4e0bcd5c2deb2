// Edge router: Linux's routes, behind an ACL and a limit on heavy senders. Run it with --host-ports and
// --follow-kernel; see docs/router.md.
#include <core.p4>
#include <v1model.p4>
#include "../common/headers.p4"
#include "../common/kernel.p4"

const bit<8>  PROTO_HOP_BY_HOP = 0;

struct headers_t {
    ethernet_t ethernet;
    ipv4_t     ipv4;
    ipv6_t     ipv6;
}
struct meta_t {
    bit<32> ports;  // TCP's or UDP's, the source above the destination, or 0
    bool    routed_ipv4;
}

parser Parse(packet_in pkt, out headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    state start {
        pkt.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            ETHERTYPE_IPV6: ipv6;
            default: accept;
        }
    }
    state ipv4 {
        pkt.extract(hdr.ipv4);
        transition select(hdr.ipv4.ihl, hdr.ipv4.frag_offset, hdr.ipv4.protocol) {
            (5, 0, PROTO_TCP): ports;
            (5, 0, PROTO_UDP): ports;
            default: accept;
        }
    }
    state ipv6 {
        pkt.extract(hdr.ipv6);
        transition select(hdr.ipv6.next_header) {
            PROTO_TCP: ports;
            PROTO_UDP: ports;
            default: accept;
        }
    }
    state ports {
        meta.ports = pkt.lookahead<bit<32>>();
        transition accept;
    }
}

control Verify(inout headers_t hdr, inout meta_t meta) {
    apply {
        verify_checksum(hdr.ipv4.isValid(), IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control In(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) {
    KernelRouter() router;
    // A token bucket for each sender: the time, in nanoseconds, up to which it has spent its allowance.
    // Senders share them by a hash of their IPv4 address or IPv6 /64.
    register<bit<64>>(4096) spent;
    bit<32> packet_cost = 0;
    bit<32> allowance = 0;

    action permit() {}
    action deny() { mark_to_drop(std); exit; }
    action limit(bit<32> ns_per_packet, bit<32> burst_ns) {
        packet_cost = ns_per_packet;
        allowance = burst_ns;
    }

    table sender_limit {
        actions = { permit; limit; }
        default_action = permit();
    }
    table ipv4_acl {
        key = {
            hdr.ipv4.src: ternary;
            hdr.ipv4.dst: ternary;
            hdr.ipv4.protocol: ternary;
            meta.ports[15:0]: ternary @name("dst_port");
        }
        actions = { permit; deny; }
        default_action = permit();
        size = 65536;
    }
    table ipv6_acl {
        key = {
            hdr.ipv6.src: ternary;
            hdr.ipv6.dst: ternary;
            hdr.ipv6.next_header: ternary;
            meta.ports[15:0]: ternary @name("dst_port");
        }
        actions = { permit; deny; }
        default_action = permit();
        size = 65536;
    }

    apply {
        // Whatever is not plainly fit to forward goes to Linux, which answers it or drops it.
        bool ipv4 = false;
        bool ipv6 = false;
        bit<16> length = 0;
        bit<32> sender = 0;
        bit<32> flow = 0;
        if (hdr.ipv4.isValid()) {
            ipv4_acl.apply();
            bit<8> network = hdr.ipv4.src[31:24];
            if (hdr.ipv4.version == 4 && hdr.ipv4.ihl == 5 && hdr.ipv4.ttl > 1 && std.checksum_error == 0 &&
                network != 0 && network != 127 && network < 224) {
                ipv4 = true;
            }
            length = hdr.ipv4.total_len;
            sender = hdr.ipv4.src;
            flow = hdr.ipv4.dst;
            // Later fragments have no ports, and should go where the first one went.
            if (hdr.ipv4.flags[0:0] == 0) {
                flow = flow ^ meta.ports;
            }
        } else if (hdr.ipv6.isValid()) {
            ipv6_acl.apply();
            bit<16> network = hdr.ipv6.src[127:112];
            if (hdr.ipv6.version == 6 && hdr.ipv6.next_header != PROTO_HOP_BY_HOP && hdr.ipv6.hop_limit > 1 &&
                network != 0 && network < 0xfe80) {
                ipv6 = true;
            }
            length = hdr.ipv6.payload_len |+| 40;
            sender = hdr.ipv6.src[127:96] ^ hdr.ipv6.src[95:64];
            flow = (hdr.ipv6.src[31:0] + hdr.ipv6.dst[95:64] + hdr.ipv6.dst[31:0]) ^ meta.ports;
        }

        // Multiplying by the golden ratio mixes an address into the top bits, for less than a CRC costs.
        sender = sender * 0x9e3779b1;
        bool routed;
        router.apply(ipv4, hdr.ipv4.dst, ipv6, hdr.ipv6.dst, length, flow + sender, hdr.ethernet.dst, hdr.ethernet.src, routed, std);
        if (routed) {
            if (ipv4) {
                hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
                meta.routed_ipv4 = true;
            } else {
                hdr.ipv6.hop_limit = hdr.ipv6.hop_limit - 1;
            }
            sender_limit.apply();
            if (packet_cost != 0) {
                bit<64> now = (bit<64>) std.ingress_global_timestamp * 1000;
                bit<64> until;
                spent.read(until, sender >> 20);
                // A time in the past starts afresh, as does one from the clock of a switch that saved its state.
                if ((until - now) >> 33 != 0) {
                    until = now;
                }
                until = until + (bit<64>) packet_cost;
                if (until > now + (bit<64>) allowance) {
                    mark_to_drop(std);
                } else {
                    spent.write(sender >> 20, until);
                }
            }
        }
    }
}

control Out(inout headers_t hdr, inout meta_t meta, inout standard_metadata_t std) { apply {} }

// A packet with options or a bad checksum reaches Linux as it came.
control Update(inout headers_t hdr, inout meta_t meta) {
    apply {
        update_checksum(meta.routed_ipv4, IPV4_CHECKSUM_FIELDS(hdr.ipv4), hdr.ipv4.checksum, HashAlgorithm.csum16);
    }
}

control Deparse(packet_out pkt, in headers_t hdr) { apply { pkt.emit(hdr); } }

V1Switch(Parse(), Verify(), In(), Out(), Update(), Deparse()) main;
