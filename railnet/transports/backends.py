"""Find the back end for a URL's scheme: a built-in one, or else an installed plug-in."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, cast

from railnet.errors import RailnetError, suggest
from railnet.text import shorten
from railnet.transports.base import OnReceive, OnState, Transport
from railnet.transports.mqtt import MqttTransport, SecureMqttTransport
from railnet.transports.stream import StreamTransport
from railnet.transports.udp import UdpTransport
from railnet.transports.url import Url, split_url

if TYPE_CHECKING:
    from railnet.framing import NewFramer

_ENTRY_POINTS = "railnet.transports"
_BUILT_IN: dict[str, type[Transport]] = {
    "udp": UdpTransport,
    "mqtt": MqttTransport,
    "mqtts": SecureMqttTransport,
}
_REPLACEABLE = {"tcp": "TcpTransport", "serial": "SerialTransport"}
"""Built in, but a plug-in that was written for one of these schemes goes first."""


def parse_url(text: str) -> Url:
    """Read a URL, fill in its default port, and check it against its back end."""
    url = split_url(text)
    return _checked(url, _backend(url.scheme))


def create_transport(
    url: str | Url,
    *,
    listen: bool,
    on_receive: OnReceive,
    on_state: OnState | None = None,
    framer: "NewFramer | None" = None,
    keeps_trying: bool = False,
) -> Transport:
    """The listening or the connecting end of a link, not yet open.

    On a byte stream, `framer` cuts what is received into telegrams. With `keeps_trying`, a TCP
    connection that cannot be made at first is treated like one that was lost.
    """
    if isinstance(url, str):
        url = split_url(url)
    backend = _backend(url.scheme)
    url = _checked(url, backend)
    transport = backend(url, listen=listen, on_receive=on_receive, on_state=on_state)
    if isinstance(transport, StreamTransport):
        transport.keeps_trying = keeps_trying
        if framer:
            transport.frame_with(framer)
    return transport


def _checked(url: Url, backend: type[Transport]) -> Url:
    url = backend.normal_url(url)
    try:
        backend.check_url(url)
        for name in url.options:
            if name not in backend.OPTIONS:
                raise ValueError(
                    f"unknown option {shorten(name)!r}; {suggest(name, backend.OPTIONS)}"
                )
    except ValueError as error:
        # The value of a mistyped option may be a secret.
        raise RailnetError(f"{replace(url, options={})}: {error}") from None
    return url


def _backend(scheme: str) -> type[Transport]:
    if scheme in _BUILT_IN:
        return _BUILT_IN[scheme]
    from importlib.metadata import entry_points

    plugins = {entry.name.lower(): entry for entry in entry_points(group=_ENTRY_POINTS)}
    if scheme not in plugins:
        if name := _REPLACEABLE.get(scheme):
            module = import_module(f"railnet.transports.{scheme}")
            return cast(type[Transport], getattr(module, name))
        known = {*_BUILT_IN, *_REPLACEABLE, *plugins}
        raise RailnetError(f"unknown URL scheme {scheme!r}; {suggest(scheme, known)}")
    plugin = f"the plug-in for {scheme}:// ({plugins[scheme].value})"
    try:
        backend = plugins[scheme].load()
    except Exception as error:
        raise RailnetError(f"{plugin} does not load: {error}") from error
    if not (isinstance(backend, type) and issubclass(backend, Transport)):
        raise RailnetError(f"{plugin} is not a subclass of railnet.transports.Transport")
    return backend
