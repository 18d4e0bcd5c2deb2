#!/usr/bin/python3
"""Makes l2.p4 a learning switch, through bmv2's Thrift services and notifications.

Needs Debian's python3-thrift and libnanomsg5, and the stubs of ctl/thrift/idl on PYTHONPATH:

    for idl in ctl/thrift/idl/*.thrift; do thrift --gen py -out STUBS "$idl"; done
    PYTHONPATH=STUBS examples/l2/controller.py [--thrift-port 9090] [--idle SECONDS]
"""
import argparse
import contextlib
import ctypes
import os
import struct
from collections.abc import Iterator

from bmx_rpc.multicast import SimplePreLAG  # type: ignore
from bmx_rpc.standard import Standard, ttypes  # type: ignore
from thrift.protocol import TBinaryProtocol, TMultiplexedProtocol  # type: ignore
from thrift.transport import TSocket, TTransport  # type: ignore

AF_SP, NN_SUB, NN_SUB_SUBSCRIBE = 1, 33, 1
HEADER_SIZE = 32
DIGEST_HEADER = struct.Struct("=4sQIiQI")  # topic, device, context, list, buffer, samples
STATION = struct.Struct("!6sH")  # station_t, with each field padded to whole bytes
HANDLE = struct.Struct("=i")
FLOOD_GROUP = 1
SOURCES, DESTINATIONS = "In.sources", "In.destinations"


class Notifications:
    """A nanomsg SUB socket that takes every topic."""

    def __init__(self, address: str) -> None:
        self.nn = ctypes.CDLL("libnanomsg.so.5", use_errno=True)
        self.socket = self.check(self.nn.nn_socket(AF_SP, NN_SUB))
        self.check(self.nn.nn_setsockopt(self.socket, NN_SUB, NN_SUB_SUBSCRIBE, b"", ctypes.c_size_t(0)))
        self.check(self.nn.nn_connect(self.socket, address.encode()))

    @staticmethod
    def check(result: int) -> int:
        if result < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return result

    def __iter__(self) -> Iterator[bytes]:
        buffer = ctypes.create_string_buffer(1 << 20)
        while True:
            size = self.check(self.nn.nn_recv(self.socket, buffer, ctypes.c_size_t(len(buffer)), 0))
            yield ctypes.string_at(buffer, min(size, len(buffer)))


class Controller:
    """Learns each station from its first packet, and forgets it when it has been silent."""

    def __init__(self, host: str, port: int, idle_ms: int) -> None:
        transport = TTransport.TBufferedTransport(TSocket.TSocket(host, port))
        transport.open()
        protocol = TBinaryProtocol.TBinaryProtocol(transport)
        self.switch = Standard.Client(TMultiplexedProtocol.TMultiplexedProtocol(protocol, "standard"))
        self.multicast = SimplePreLAG.Client(TMultiplexedProtocol.TMultiplexedProtocol(protocol, "simple_pre_lag"))
        self.idle_ms = idle_ms
        self.stations: dict[int, tuple[bytes, int]] = {}  # by source handle: address, destination handle

    def prepare(self) -> None:
        """Empties the switch, floods to all its ports, and asks for each digest at once."""
        self.switch.bm_reset_state()
        ports = sum(1 << port.port_num for port in self.switch.bm_dev_mgr_show_ports())
        group = self.multicast.bm_mc_mgrp_create(0, FLOOD_GROUP)
        self.multicast.bm_mc_node_associate(0, group, self.multicast.bm_mc_node_create(0, 0, f"{ports:b}", ""))
        digest = self.switch.bm_get_id_from_name(0, ttypes.BmResourceType.LEARNING_LIST, "station_t")
        self.switch.bm_learning_set_buffer_size(0, digest, 1)

    def add(self, table: str, mac: bytes, action: str, *data: bytes) -> int:
        key = ttypes.BmMatchParam(ttypes.BmMatchParamType.EXACT, exact=ttypes.BmMatchParamExact(mac))
        return int(self.switch.bm_mt_add_entry(0, table, [key], action, data, ttypes.BmAddEntryOptions()))

    def learn(self, mac: bytes, port: int) -> None:
        try:
            source = self.add(SOURCES, mac, "NoAction")
        except ttypes.InvalidTableOperation as refusal:
            if refusal.code == ttypes.TableOperationErrorCode.DUPLICATE_ENTRY:
                return  # it was seen on two ports at once
            raise
        self.stations[source] = mac, self.add(DESTINATIONS, mac, "In.forward", port.to_bytes(2, "big"))
        self.switch.bm_mt_set_entry_ttl(0, SOURCES, source, self.idle_ms)
        print(f"learned {mac.hex(':')} on port {port}", flush=True)

    def forget(self, source: int) -> None:
        if source in self.stations:
            mac, destination = self.stations.pop(source)
            self.switch.bm_mt_delete_entry(0, DESTINATIONS, destination)
            self.switch.bm_mt_delete_entry(0, SOURCES, source)
            print(f"forgot {mac.hex(':')}", flush=True)

    def handle(self, message: bytes) -> None:
        if message.startswith(b"LEA|"):
            _, _, context, digest, buffer, _ = DIGEST_HEADER.unpack_from(message)
            for mac, port in STATION.iter_unpack(message[HEADER_SIZE:]):
                self.learn(mac, port)
            self.switch.bm_learning_ack_buffer(context, digest, buffer)
        elif message.startswith(b"AGE|"):
            for (source,) in HANDLE.iter_unpack(message[HEADER_SIZE:]):
                self.forget(source)


def main() -> None:
    parser = argparse.ArgumentParser(description="Makes l2.p4 a learning switch.")
    parser.add_argument("--thrift-ip", default="127.0.0.1")
    parser.add_argument("--thrift-port", type=int, default=9090)
    parser.add_argument("--idle", type=float, default=300, help="seconds after which a silent station is forgotten")
    args = parser.parse_args()

    controller = Controller(args.thrift_ip, args.thrift_port, int(args.idle * 1000))
    notifications = Notifications(controller.switch.bm_mgmt_get_info().notifications_socket)
    controller.prepare()
    print("ready", flush=True)
    for message in notifications:
        controller.handle(message)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
