"""Addresses and subnets in filters."""

import re
from collections.abc import Callable
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network

from railnet.capture.records import LOCAL, MAX_PORT, REMOTE
from railnet.text import shorten

_WITH_PORT = re.compile(r"\[(.+)\](?::(\d{1,5}))?|([^:]+):(\d{1,5})")


def split_port(text: str) -> tuple[str, int | None]:
    """The host, and the port if there is one."""
    if not (found := _WITH_PORT.fullmatch(text)):
        return text, None
    port = found[2] or found[4]
    return found[1] or found[3], int(port) if port else None


def address_test(text: str) -> Callable[[str], bool]:
    """The test for endpoints at this address or in this subnet. Other text is a ValueError."""
    if text.lower() in (LOCAL, REMOTE):
        return lambda endpoint: endpoint == text.lower()
    host, port = split_port(text)
    try:
        network: IPv4Network | IPv6Network | None = ip_network(host, strict=False)
    except ValueError:
        network = None
    if network is None or (port or 0) > MAX_PORT:
        raise ValueError(
            f"{shorten(text)!r} is not an address; write it like 10.0.0.1, 10.0.0.1:5000, "
            f"10.0.0.0/24 or [fd00::1]:5000, or for a text log {LOCAL} or {REMOTE}"
        )

    @lru_cache(maxsize=4096)
    def test(endpoint: str) -> bool:
        its_host, its_port = split_port(endpoint)
        try:
            return port in (None, its_port) and ip_address(its_host) in network
        except ValueError:
            return False

    return test
