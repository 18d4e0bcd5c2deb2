// KernelRouter forwards as Linux would, with the tables that `bmx run --follow-kernel` fills. The names of
// its tables and actions, and the order of their keys and parameters, are the contract with the switch.
// It takes fields and not headers, so that it fits any v1model program. docs/router.md describes it.
#ifndef KERNEL_P4
#define KERNEL_P4

#include <core.p4>
#include <v1model.p4>

// A packet leaves in one of three ways: routed, with new MAC addresses; untouched, for the host port of
// the port that it came in by; or dropped. The caller lowers the TTL of a routed packet.
control KernelRouter(
    in bool ipv4,       // the packet is IPv4, and has nothing that only Linux handles, such as an expiring TTL
    in bit<32> ipv4_dst,
    in bool ipv6,       // the same for IPv6
    in bit<128> ipv6_dst,
    in bit<16> length,  // of the IP packet, with its header
    in bit<32> flow,    // the same for all packets that must take the same next hop
    inout bit<48> dst_mac,
    inout bit<48> src_mac,
    out bool routed,
    inout standard_metadata_t std)
{
    bit<48> own_mac = 0;
    bit<16> path_id = 0;
    bit<16> bucket = 0;
    bit<9> out_port = 0;
    bit<48> out_src = 0;
    bit<48> out_dst = 0;
    bit<16> out_mtu = 0;  // stays 0, which no packet fits, unless there is a next hop
    bit<16> link_mtu = 0;

    @name(".kernel_drop") action drop() { mark_to_drop(std); }
    @name(".kernel_to_host") action to_host() {}
    @name(".kernel_attach") action attach(bit<9> host_port, bit<48> mac) {
        std.egress_spec = host_port;
        own_mac = mac;
    }
    @name(".kernel_host_only") action host_only(bit<9> host_port) { std.egress_spec = host_port; }
    @name(".kernel_via") action via(bit<16> path) { path_id = path; }
    @name(".kernel_spread") action spread(bit<16> buckets) {
        hash(bucket, HashAlgorithm.crc32, 16w0, { flow }, buckets);
    }
    @name(".kernel_to_gateway") action to_gateway(bit<9> port, bit<48> src, bit<16> mtu, bit<48> dst) {
        out_port = port;
        out_src = src;
        out_mtu = mtu;
        out_dst = dst;
    }
    @name(".kernel_on_link") action on_link(bit<9> port, bit<48> src, bit<16> mtu) {
        out_port = port;
        out_src = src;
        link_mtu = mtu;
    }
    @name(".kernel_to_neighbour") action to_neighbour(bit<48> dst) {
        out_dst = dst;
        out_mtu = link_mtu;
    }

    @name(".kernel_ports") table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { attach; host_only; drop; }
        const default_action = drop();
        size = 512;
    }
    @name(".kernel_ipv4_routes") table ipv4_routes {
        key = { ipv4_dst: lpm @name("dst"); }
        actions = { via; to_host; drop; }
        const default_action = to_host();
        size = 4194304;
    }
    @name(".kernel_ipv6_routes") table ipv6_routes {
        key = { ipv6_dst: lpm @name("dst"); }
        actions = { via; to_host; drop; }
        const default_action = to_host();
        size = 1048576;
    }
    // Routes with the same next hops share a path, so a link that fails changes a few entries and no route.
    @name(".kernel_paths") table paths {
        key = { path_id: exact @name("path"); }
        actions = { to_gateway; on_link; spread; to_host; drop; }
        const default_action = to_host();
        size = 65536;
    }
    // A path with several next hops has buckets, which the next hops share by their weights.
    @name(".kernel_buckets") table buckets {
        key = { path_id: exact @name("path"); bucket: exact @name("bucket"); }
        actions = { to_gateway; on_link; to_host; }
        const default_action = to_host();
        size = 1048576;
    }
    // The counters tell the switch which neighbours are in use, so that it keeps them fresh.
    @name(".kernel_ipv4_neighbour_use") direct_counter(CounterType.packets) ipv4_neighbour_use;
    @name(".kernel_ipv4_neighbours") table ipv4_neighbours {
        key = { out_port: exact @name("port"); ipv4_dst: exact @name("dst"); }
        actions = { to_neighbour; to_host; }
        const default_action = to_host();
        counters = ipv4_neighbour_use;
        size = 65536;
    }
    @name(".kernel_ipv6_neighbour_use") direct_counter(CounterType.packets) ipv6_neighbour_use;
    @name(".kernel_ipv6_neighbours") table ipv6_neighbours {
        key = { out_port: exact @name("port"); ipv6_dst: exact @name("dst"); }
        actions = { to_neighbour; to_host; }
        const default_action = to_host();
        counters = ipv6_neighbour_use;
        size = 65536;
    }

    apply {
        routed = false;
        switch (ports.apply().action_run) {
            attach: {
                if (dst_mac == own_mac) {
                    if (ipv4) {
                        ipv4_routes.apply();
                    } else if (ipv6) {
                        ipv6_routes.apply();
                    }
                }
            }
        }
        if (path_id != 0) {
            switch (paths.apply().action_run) {
                spread: { buckets.apply(); }
            }
            if (link_mtu != 0) {
                if (ipv4) {
                    ipv4_neighbours.apply();
                } else {
                    ipv6_neighbours.apply();
                }
            }
            if (out_mtu != 0 && length <= out_mtu) {
                std.egress_spec = out_port;
                src_mac = out_src;
                dst_mac = out_dst;
                routed = true;
            }
        }
    }
}

#endif
