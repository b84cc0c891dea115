"""Host names and the `bind` option, for UDP and TCP."""

import asyncio
import socket
from typing import Any

from railnet.errors import RailnetError
from railnet.transports.url import Url, split_address


def check_bind(url: Url, listen: bool | None = None) -> None:
    """Raise ValueError for a bad `bind`; or, for a given end, RailnetError if it does not suit."""
    if listen and "bind" in url.options:
        raise RailnetError(f"{url}: bind is for the connecting end; this one listens")
    if listen is False and url.port == 0:
        raise RailnetError(f"{url}: cannot send to port 0")
    if "bind" in url.options:
        try:
            split_address(url.options["bind"])
        except ValueError as error:
            raise ValueError(f"in bind, {error}") from None


async def own_address(url: Url, bind: str, family: int) -> Any:
    host, port = split_address(bind)
    if bind.startswith(":"):
        return "", port  # connecting narrows it to one interface
    own_family, address = await resolve(host, port, family)
    if own_family != family:
        raise RailnetError(f"{url}: one address is IPv4 and the other IPv6")
    return address


async def resolve(host: str, port: int | None, prefer: int = socket.AF_INET) -> tuple[int, Any]:
    """Resolve a host, preferring one family so that both ends of `udp://localhost:5000` agree."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = list(
            await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        )
    family, *_, address = min(found, key=lambda entry: entry[0] != prefer)
    return family, address
