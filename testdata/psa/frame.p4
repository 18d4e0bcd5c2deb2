// What the programs beside it share: an empty egress, and the package. They define empty_t, IP, I and ID.
parser EP(packet_in pkt, out empty_t h, inout empty_t m, in psa_egress_parser_input_metadata_t i,
          in empty_t normal, in empty_t ingress_clone, in empty_t egress_clone) {
    state start { transition accept; }
}
control E(inout empty_t h, inout empty_t m, in psa_egress_input_metadata_t i, inout psa_egress_output_metadata_t o) { apply {} }
control ED(packet_out pkt, out empty_t cloned, out empty_t recirculated, inout empty_t h, in empty_t m,
           in psa_egress_output_metadata_t o, in psa_egress_deparser_input_metadata_t i) { apply {} }

PSA_Switch(IngressPipeline(IP(), I(), ID()), PacketReplicationEngine(), EgressPipeline(EP(), E(), ED()), BufferingQueueingEngine()) main;
