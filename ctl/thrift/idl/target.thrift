// The services that bmv2 multiplexes as "psa_switch" and "simple_switch". The second has every method of the first.
namespace go target
namespace py bmx_rpc.target

struct MirroringSessionConfig { 1: optional i32 port, 2: optional i32 mgid }

enum MirroringOperationErrorCode {
  SESSION_NOT_FOUND = 1
}
exception InvalidMirroringOperation { 1: MirroringOperationErrorCode code }

service PsaSwitch {
  // Mirror sessions
  MirroringSessionConfig mirroring_session_get(1: i32 mirror_id)
      throws (1: InvalidMirroringOperation ouch)
  void mirroring_session_add(1: i32 mirror_id, 2: MirroringSessionConfig config)
      throws (1: InvalidMirroringOperation ouch)
  void mirroring_session_delete(1: i32 mirror_id)
      throws (1: InvalidMirroringOperation ouch)

  // Queues. The result is 0 on success.
  i32 set_all_egress_queue_depths(1: i32 depth_pkts)
  i32 set_all_egress_queue_rates(1: i64 rate_pps)
  i32 set_egress_queue_depth(1: i32 port_num, 2: i32 depth_pkts)
  i32 set_egress_queue_rate(1: i32 port_num, 2: i64 rate_pps)

  // Clocks
  i64 get_time_elapsed_us()
  i64 get_time_since_epoch_us()
}

service SimpleSwitch extends PsaSwitch {
  // One priority queue. The result is 0 on success.
  i32 set_egress_priority_queue_depth(1: i32 port_num, 2: i32 priority, 3: i32 depth_pkts)
  i32 set_egress_priority_queue_rate(1: i32 port_num, 2: i32 priority, 3: i64 rate_pps)

  // The older calls for mirror sessions. Adding and deleting give 1 on success; a session with no port gives -1.
  i32 mirroring_mapping_add(1: i32 mirror_id, 2: i32 egress_port)
  i32 mirroring_mapping_delete(1: i32 mirror_id)
  i32 mirroring_mapping_get_egress_port(1: i32 mirror_id)
}
