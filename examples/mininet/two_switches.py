#!/usr/bin/python3
"""Two P4 routers in Mininet, with two hosts on each.

    h1 -1        3 ----- 3        1- h3
          s1                 s2
    h2 -2                         2- h4

It pings between all hosts and runs iperf from h1 to h3, or gives a prompt.
"""

import argparse
import sys
from pathlib import Path
from typing import Optional

from mininet.cli import CLI  # type: ignore[import]
from mininet.link import TCLink  # type: ignore[import]
from mininet.log import setLogLevel  # type: ignore[import]
from mininet.net import Mininet  # type: ignore[import]
from mininet.node import Host  # type: ignore[import]

from bmx_switch import BmxSwitch

ROUTER = Path(__file__).resolve().parent.parent / "router" / "router.json"
ROUTER_MAC = "02:00:00:00:00:fe"
TRUNK = 3
HOSTS = {1: ("s1", 1), 2: ("s1", 2), 3: ("s2", 1), 4: ("s2", 2)}


def mac(host: int) -> str:
    return f"02:00:00:00:00:{host:02x}"


def build(net: Mininet, megabits: Optional[float]) -> None:
    for name in ("s1", "s2"):
        net.addSwitch(name, json_path=str(ROUTER))
    for n, (switch, port) in HOSTS.items():
        net.addHost(f"h{n}", ip=f"10.0.{n}.1/24", mac=mac(n),
                    defaultRoute=f"via 10.0.{n}.254")
        net.addLink(f"h{n}", switch, port2=port)
    shaping = {"cls": TCLink, "bw": megabits} if megabits else {}
    net.addLink("s1", "s2", port1=TRUNK, port2=TRUNK, **shaping)


def route(net: Mininet) -> None:
    """Give each switch a route to each host. The program answers no ARP."""
    for n, (home, port) in HOSTS.items():
        net[f"h{n}"].cmd(f"ip neighbour replace 10.0.{n}.254 "
                         f"lladdr {ROUTER_MAC} dev h{n}-eth0")
        for switch in net.switches:
            out = port if switch.name == home else TRUNK
            switch.ctl(
                f"table_add routes via 10.0.{n}.0/24 => {n}",
                f"table_add next_hops forward {n} => "
                f"{out} {ROUTER_MAC} {mac(n)}",
            )


def iperf(client: Host, server: Host, seconds: int) -> float:
    """Return the megabits a second that the server receives.

    Mininet's own iperf() would kill every iperf on the machine.
    """
    with server.popen(["iperf", "-s", "-P", "1", "-y", "C"]) as listener:
        try:
            while not server.cmd("ss -Hltn sport = :5001").strip():
                if listener.poll() is not None:
                    raise RuntimeError("iperf does not run; install it")
            client.cmd(f"iperf -c {server.IP()} -t {seconds}")
            report, _ = listener.communicate(timeout=60)
        finally:
            listener.kill()
    return float(report.splitlines()[-1].split(b",")[8]) / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--bw", type=float, metavar="MBIT",
                        help="shape the link between the switches with TCLink")
    parser.add_argument("--seconds", type=int, default=5, help="of iperf")
    parser.add_argument("--cli", action="store_true", help="give a prompt")
    args = parser.parse_args()
    setLogLevel("output")
    net = Mininet(switch=BmxSwitch, controller=None)
    try:
        build(net, args.bw)
        net.start()
        route(net)
        if args.cli:
            CLI(net)
        elif net.pingAll() > 0:
            return 1
        else:
            rate = iperf(net["h1"], net["h3"], args.seconds)
            print(f"iperf from h1 to h3: {rate:.2f} Mbit/s")
    except (FileNotFoundError, RuntimeError) as error:
        print(error, file=sys.stderr)
        return 1
    finally:
        net.stop()
    return 0


if __name__ == "__main__":
    sys.exit(main())
