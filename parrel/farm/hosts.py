"""Which address each rank gives to dask, from the ranks' own lists of interfaces. Nothing is probed."""

import ipaddress
import os
import socket
from contextlib import suppress
from typing import NamedTuple

from parrel.errors import InputError


class Host(NamedTuple):
    identity: str  # the same for ranks that share a loopback interface
    interfaces: dict[str, tuple[str, str]]  # name -> (address, network)


def this_host() -> Host:
    import psutil

    identity = socket.gethostname()
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        identity += boot.read() + os.readlink("/proc/self/ns/net")
    states = psutil.net_if_stats()
    interfaces = {
        name: (
            entry.address,
            str(ipaddress.ip_network(f"{entry.address}/{entry.netmask or 32}", strict=False)),
        )
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET and not entry.address.startswith("127.")
        if name not in states or states[name].isup
    }
    return Host(identity, interfaces)


def choose_addresses(hosts: list[Host], interface: str | None = None) -> list[str]:
    """Loopback on one host; otherwise a network that all share, InfiniBand first."""
    count = len({host.identity for host in hosts})
    if count == 1:
        return ["127.0.0.1"] * len(hosts)
    names = [interface] if interface else sorted(hosts[0].interfaces, key=lambda name: not name.startswith("ib"))
    choices = []
    for name in (name for name in names if name in hosts[0].interfaces and not interface):
        network = hosts[0].interfaces[name][1]
        choices.append([{net: address for address, net in host.interfaces.values()}.get(network) for host in hosts])
    # A routed cluster has a network per rack, but names its interfaces alike.
    choices += [[host.interfaces.get(name, (None,))[0] for host in hosts] for name in names]
    for addresses in choices:
        # Bridges such as docker0 have the same address on every host.
        if None not in addresses and len(set(addresses)) >= count:
            return [str(address) for address in addresses]
    raise InputError(
        "the hosts share no network interface that dask could use; set PARREL_INTERFACE to one that all have "
        f"(rank 0 has {', '.join(hosts[0].interfaces) or 'none'})"
    )
