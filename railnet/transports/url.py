"""Transport URLs. No message here quotes a part of one that could be a password."""

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote

from railnet.errors import RailnetError
from railnet.text import shorten
from railnet.units import SECOND, Duration

Peer = tuple[str, int]
"""A host and a port."""

LOOPBACK = "127.0.0.1"
_LONGEST = 4096
_SCHEME = re.compile(r"[a-zA-Z][a-zA-Z0-9+.\-]{0,31}")
_HOST = re.compile(r"[\w.\-]{0,253}")
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\]]*)\]|(?P<host>[^:\[\]]*))(?::(?P<port>[^:]*))?")
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/\d+|ttys\d+)")
_SECRET_OPTION = re.compile("pass|secret|token")


@dataclass(frozen=True)
class Credentials:
    """The user name and password of a URL. `repr` leaves the password out."""

    user: str
    password: str | None = field(default=None, repr=False)


@dataclass(frozen=True, repr=False)
class Url:
    """A parsed transport URL. `str(url)` hides the password, so pass on the object itself."""

    scheme: str
    host: str
    port: int | None
    path: str = ""
    options: Mapping[str, str] = field(default_factory=dict, hash=False)
    credentials: Credentials | None = None

    @property
    def topic(self) -> str:
        """The path, without the slash that follows the port."""
        return self.path

    @property
    def is_loopback(self) -> bool:
        """Decided without a DNS look-up: any name but `localhost` counts as remote.

        A serial port leads to other equipment, unless it is a pseudo-terminal.
        """
        if self.scheme == "serial" and not self.host.strip("."):
            return bool(_PSEUDO_TERMINAL.fullmatch(os.path.realpath(f"{self.host}/{self.path}")))
        try:
            address = ipaddress.ip_address(self.host)
        except ValueError:
            return self.host == "localhost"
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback

    def with_topic(self, topic: str) -> "Url":
        return replace(self, path=topic)

    def __str__(self) -> str:
        text = f"{self.scheme}://"
        if self.credentials:
            hidden = "" if self.credentials.password is None else ":***"
            text += f"{quote(self.credentials.user, safe='')}{hidden}@"
        text += _bracket(self.host) if self.port is None else format_peer((self.host, self.port))
        if self.path:
            text += f"/{quote(self.path)}"
        options = "&".join(
            f"{quote(name)}={'***' if _SECRET_OPTION.search(name) else quote(value, '/:[]')}"
            for name, value in self.options.items()
        )
        return f"{text}?{options}" if options else text

    def __repr__(self) -> str:
        return f"Url({str(self)!r})"


def format_peer(peer: Peer) -> str:
    return f"{_bracket(peer[0])}:{peer[1]}"


def seconds_of(url: Url, option: str) -> float:
    """An option that is a time, 5 s by default. Raises ValueError."""
    try:
        seconds = Duration.parse(url.options.get(option, "5s")) / SECOND
    except ValueError as error:
        raise ValueError(f"in {option}, {error}") from None
    if not 0 < seconds <= 3600:
        raise ValueError(f"{option} must be more than 0s and at most 1h")
    return seconds


def _bracket(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def split_url(text: str) -> Url:
    """Split a URL into its parts. The back end of its scheme checks them."""
    if len(text) > _LONGEST:
        raise RailnetError(f"bad URL: longer than {_LONGEST} characters")
    scheme, separator, rest = text.strip().partition("://")
    if not separator or not _SCHEME.fullmatch(scheme):
        raise RailnetError("bad URL: write it like udp://host:port or mqtt://host:port/topic")
    scheme = scheme.lower()
    try:
        if not rest.isprintable():
            raise ValueError("it holds a control character")
        login, at, rest = rest.rpartition("@")
        credentials = _split_login(login) if at else None
        rest, _, query = rest.partition("?")
        address, _, path = rest.partition("/")
        host, port = split_address(address)
        return Url(scheme, host, port, _unescape(path), _split_options(query), credentials)
    except ValueError as error:
        raise RailnetError(f"bad {scheme}:// URL: {error}") from None


def split_address(text: str) -> tuple[str, int | None]:
    """Read `host`, `host:port`, `[::1]:port` or `:port`; ValueError says what is wrong."""
    match = _ADDRESS.fullmatch(text)
    if not match:
        raise ValueError("write the address like host:port, or [::1]:port for IPv6")
    if match["ipv6"] is not None:
        try:
            host = str(ipaddress.IPv6Address(match["ipv6"].replace("%25", "%")))
        except ValueError:
            raise ValueError("what is in the brackets is not an IPv6 address") from None
    else:
        host = _check_host(match["host"].lower()) or LOOPBACK
    port = match["port"]
    if port is None:
        return host, None
    if not re.fullmatch("[0-9]{1,5}", port) or int(port) > 65535:
        raise ValueError("the port must be a number from 0 to 65535")
    return host, int(port)


def _check_host(host: str) -> str:
    if not _HOST.fullmatch(host):
        raise ValueError("the host is neither a name nor an IP address")
    # The resolver would read `5000` as 0.0.19.136 and `010.0.0.1` as 8.0.0.1.
    if host.isdigit():
        raise ValueError("a port needs a colon before it, like :5000 or host:5000")
    if host.replace(".", "").isdigit():
        try:
            ipaddress.IPv4Address(host)
        except ValueError:
            raise ValueError(
                "an IPv4 address is four numbers from 0 to 255 with no leading zeros"
            ) from None
    return host


def _split_login(login: str) -> Credentials:
    if "/" in login or "?" in login:
        # Either a password or a topic; a wrong guess would send a secret to the wrong host.
        raise ValueError("write / and ? in a password as %2F and %3F, and @ after the host as %40")
    user, colon, password = login.partition(":")
    if not user:
        raise ValueError("a user name must come before the @")
    return Credentials(_unescape(user), _unescape(password) if colon else None)


def _split_options(query: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        name, _, value = item.partition("=")
        name = name.lower()
        if not value:
            raise ValueError("write options like ?name=value&name=value")
        if name in options:
            raise ValueError(f"option {shorten(name)!r} is given twice")
        options[name] = _unescape(value)
    return options


def _unescape(text: str) -> str:
    try:
        plain = unquote(text, errors="strict")
    except UnicodeDecodeError:
        raise ValueError("a %-escape is not UTF-8; write % itself as %25") from None
    if "\0" in plain:
        raise ValueError("it holds a control character")
    return plain
