#!/usr/bin/python3
"""Makes the calls of a file such as calls.txt with python3-thrift, and prints it with the outcomes.

usage: calls.py PORT FILE, with the stubs of ../idl on PYTHONPATH
"""
import json
import sys
from typing import Any

from bmx_rpc.multicast import SimplePreLAG  # type: ignore
from bmx_rpc.standard import Standard  # type: ignore
from bmx_rpc.target import SimpleSwitch  # type: ignore
from thrift.protocol import TBinaryProtocol, TMultiplexedProtocol  # type: ignore
from thrift.Thrift import TApplicationException, TException, TType  # type: ignore
from thrift.transport import TSocket, TTransport  # type: ignore

SERVICES = {"standard": Standard, "simple_pre_lag": SimplePreLAG, "simple_switch": SimpleSwitch}


def decode(value: Any, kind: int, spec: Any) -> Any:
    if kind == TType.STRUCT:
        fields = [f for f in spec[1] if f and f[2] in value]
        return spec[0](**{f[2]: decode(value[f[2]], f[1], f[3]) for f in fields})
    if kind == TType.LIST:
        return [decode(item, spec[0], spec[1]) for item in value]
    return bytes.fromhex(value) if spec == "BINARY" else value


def encode(value: Any) -> Any:
    return value.hex() if isinstance(value, bytes) else {k: v for k, v in vars(value).items() if v is not None}


def call(client: Any, method: str, arguments: str) -> str:
    function = getattr(client, method)
    fields = function.__globals__[method + "_args"].thrift_spec[1:]
    try:
        result = function(*(decode(v, f[1], f[3]) for v, f in zip(json.loads(f"[{arguments}]"), fields, strict=True)))
    except TApplicationException:
        return "TApplicationException"
    except TException as refusal:
        return f"{type(refusal).__name__} {refusal.code}"
    if isinstance(result, str):
        result = json.loads(result)
    return json.dumps(result, default=encode, sort_keys=True, separators=(",", ":"))


def main() -> None:
    transport = TTransport.TBufferedTransport(TSocket.TSocket("127.0.0.1", int(sys.argv[1])))
    transport.open()
    protocol = TBinaryProtocol.TBinaryProtocol(transport)
    clients = {n: s.Client(TMultiplexedProtocol.TMultiplexedProtocol(protocol, n)) for n, s in SERVICES.items()}
    with open(sys.argv[2]) as lines:
        for line in map(str.strip, lines):
            if line and not line.startswith("#"):
                request = line.split(" => ")[0]
                service, method, *arguments = request.split(" ", 2)
                line = f"{request} => {call(clients[service], method, ''.join(arguments))}"
            print(line)


if __name__ == "__main__":
    main()
