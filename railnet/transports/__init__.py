"""Carry telegrams over UDP, TCP, a serial line, MQTT or a plug-in. See docs/transports.md."""

from railnet.transports.backends import create_transport, parse_url
from railnet.transports.base import OnReceive, OnState, Transport
from railnet.transports.broker import EmbeddedBroker
from railnet.transports.running import run, stop_on_signals
from railnet.transports.url import Credentials, Peer, Url, format_peer

__all__ = [
    "Credentials",
    "EmbeddedBroker",
    "OnReceive",
    "OnState",
    "Peer",
    "Transport",
    "Url",
    "create_transport",
    "format_peer",
    "parse_url",
    "run",
    "stop_on_signals",
]
