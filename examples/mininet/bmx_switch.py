"""A Mininet switch that runs bmx.

Import BmxSwitch in a topology script, or give this file to `mn --custom`.
"""

import itertools
import os
import shutil
import subprocess
import tempfile
import time
from typing import Any, Optional, Sequence

from mininet.node import Switch  # type: ignore[import]

PATIENCE = 60  # seconds, for a switch to start or to stop


class BmxSwitch(Switch):
    """A P4 switch. Mininet's port numbers are the program's."""

    device_ids = itertools.count()

    def __init__(
        self,
        name: str,
        json_path: str,
        commands: Optional[str] = None,
        device_id: Optional[int] = None,
        thrift_port: Optional[int] = None,
        grpc_port: Optional[int] = None,
        flags: Sequence[str] = (),
        **params: Any,
    ) -> None:
        """Take a compiled program, and a file of commands to run at the start.

        flags go to `bmx run` as they are.
        """
        for program in ("bmx", "bmxctl"):
            if shutil.which(program) is None:
                raise FileNotFoundError(
                    f"{program} is not on the PATH; install it, "
                    'or run this with sudo env "PATH=$PATH"'
                )
        if device_id is None:
            device_id = next(self.device_ids)
        self.device_id = device_id
        self.arguments = [json_path, "--device-id", str(device_id), *flags]
        for flag, value in (
            ("--commands", commands),
            ("--thrift-port", thrift_port),
            ("--grpc-server-addr", grpc_port and f"127.0.0.1:{grpc_port}"),
        ):
            if value:
                self.arguments += [flag, str(value)]
        self.tcp_ports = [port for port in (thrift_port, grpc_port) if port]
        self.process: Optional["subprocess.Popen[bytes]"] = None
        self.folder = ""  # holds the log and the control socket
        super().__init__(name, **params)

    def start(self, controllers: Any) -> None:
        """Return once the switch forwards."""
        self.folder = tempfile.mkdtemp(prefix=f"bmx-{self.name}-")
        command = ["bmx", "run", "--socket", self.socket_path()]
        command += self.arguments
        for port, intf in self.intfs.items():
            if intf.name != "lo":
                self.silence(intf)
                command += ["-i", f"{port}@{intf.name}"]
        with open(os.path.join(self.folder, "log"), "w") as log:
            self.process = self.popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + PATIENCE
        while not self.listening():
            if not self.connected() or time.monotonic() > deadline:
                said = self.log()
                self.stop(deleteIntfs=False)
                raise RuntimeError(f"{self.name} did not start:\n{said}")
            time.sleep(0.01)

    def stop(self, deleteIntfs: bool = True) -> None:
        """End the switch, which gives its interfaces back."""
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(PATIENCE)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
            self.process = None
            shutil.rmtree(self.folder)
        super().stop(deleteIntfs)

    def connected(self) -> bool:
        """Say whether the switch runs. It needs no OpenFlow controller."""
        return self.process is not None and self.process.poll() is None

    def log(self) -> str:
        """Return what the running switch has logged."""
        with open(os.path.join(self.folder, "log"), errors="replace") as file:
            return file.read()

    def listening(self) -> bool:
        """Say whether the switch has its ports, entries and servers."""
        if not os.path.exists(self.socket_path()):
            return False
        return all(self.accepts(port) for port in self.tcp_ports)

    def accepts(self, port: int) -> bool:
        """Say whether a server listens on a port of the switch's loopback."""
        return bool(self.cmd(f"ss -Hltn sport = :{port}").strip())

    def socket_path(self) -> str:
        """Return the path for `bmxctl --socket`."""
        return os.path.join(self.folder, "socket")

    def ctl(self, *commands: str) -> str:
        """Run commands of bmxctl, and return their replies."""
        result = self.control(commands)
        if result.returncode != 0:
            raise RuntimeError(f"{self.name}: {result.stderr.strip()}")
        return result.stdout

    def dpctl(self, *words: str) -> str:
        """Run one command, for `dpctl` at Mininet's prompt."""
        result = self.control([" ".join(words)])
        return result.stdout + result.stderr

    def control(
        self, commands: Sequence[str]
    ) -> "subprocess.CompletedProcess[str]":
        """Run bmxctl on this switch, whatever other switches there are."""
        return subprocess.run(
            ["bmxctl", "--socket", self.socket_path()],
            input="\n".join(commands), capture_output=True, text=True,
        )

    def attach(self, intf: Any) -> None:
        """Add a link's interface to the running switch."""
        self.silence(intf)
        self.ctl(f"port_add {intf.name} {self.ports[intf]}")

    def detach(self, intf: Any) -> None:
        """Take an interface from the running switch."""
        self.ctl(f"port_remove {self.ports[intf]}")

    def silence(self, intf: Any) -> None:
        """Keep the machine's own IPv6 from sending on a port."""
        self.cmd(f"sysctl -qw net/ipv6/conf/{intf.name}/disable_ipv6=1")


switches = {"bmx": BmxSwitch}
