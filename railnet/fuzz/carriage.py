"""Work out whether the messages go inside another protocol, and the fields of both layers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from random import Random
from typing import Any, Self

from railnet.capture import CaptureSource
from railnet.errors import RailnetError, suggest
from railnet.fuzz.cases import FuzzMessage
from railnet.fuzz.cases.generator import field_names
from railnet.fuzz.opening import script_messages
from railnet.fuzz.options import FuzzOptions
from railnet.fuzz.samples import distinct, read_samples
from railnet.links.application import APPLICATIONS, ApplicationEnd
from railnet.links.peer import link_peer
from railnet.text import find, fold
from railnet.wire import Codec, Codecs, Telegram
from railnet.wire.fields.values import Direction
from railnet.wire.layout import Check, Layer, Repeat, fields_of, message_lists

_MAX_SAMPLES = 300
_ENDS = ("source", "destination")


@dataclass
class Carriage:
    """The codec to fuzz with its pinned fields, and the connection that carries it, if one does."""

    codecs: Codecs
    codec: Codec
    given: dict[str, Any]
    """The values of `--field`."""
    carrier: Codec | None = None
    addresses: dict[str, Any] = field(default_factory=dict)
    """The carrier's, by role."""
    pinned: dict[str, Any] = field(default_factory=dict)
    """The given values, and the usual ones of the application."""
    end: ApplicationEnd | None = None
    capture_faults: list[str] = field(default_factory=list)
    """What `read_samples` was warned of, or could not read."""

    @classmethod
    def of(cls, options: FuzzOptions, codec: Codec) -> Self:
        inside = options.inside
        if inside is None and options.url is not None and codec.link is None:
            inside = usual.carrier if (usual := APPLICATIONS.get(codec.name)) else None
        carrier = options.codecs[inside] if inside and fold(inside) != "none" else None
        if carrier and options.url is None:
            raise RailnetError("--inside needs --to or --listen, for the equipment")
        if carrier and not link_peer(carrier).max_carried:
            raise RailnetError(f"--inside: {carrier.name} carries no application messages")
        self = cls(options.codecs, codec, {}, carrier)
        for name, value in options.fields.items():
            layer, _, rest = name.partition(".")
            if carrier and rest and find(layer, [carrier.name]):
                self._address(carrier, *_pin(carrier, rest, value))
            else:
                is_own = (
                    rest and find(layer, [codec.name]) and not find(name, field_names(codec.layout))
                )
                self.given |= [_pin(codec, rest if is_own else name, value)]
        if options.listen is not None:
            self._take_called_part()
        self._add_usual(options.url is not None)
        return self

    def _take_called_part(self) -> None:
        """The end that listens sends the replies, and is the server of a connection."""
        for each in self.codec.fields():
            if isinstance(each, Direction):
                self.given.setdefault(each.name, "reply")
        link = self.carrier or self.codec
        peer = link_peer(link)
        if peer.max_carried:
            (source, client), (destination, server) = peer.addresses.items()
            if self.carrier:
                self.addresses = {"source": server, "destination": client} | self.addresses
            else:
                self.given = {source: server, destination: client} | self.given

    def _address(self, carrier: Codec, name: str, value: Any) -> None:
        roles = {carrier.header[role].name: role for role in _ENDS}
        if name not in roles:
            raise RailnetError(
                f"--field: of {carrier.name}, only {' and '.join(roles)} can be given"
            )
        self.addresses[roles[name]] = value

    def _add_usual(self, is_equipment: bool) -> None:
        """Without the right names, the application would ignore every message."""
        usual, codec = dict[str, Any](), self.codec
        if self.carrier and (application := APPLICATIONS.get(codec.name)):
            self.end = application.end(is_client=_is_client(self.carrier, self.addresses))
            usual = dict(_pin(codec, *each) for each in self.end.fields.items())
        for items in message_lists(codec.layout) if is_equipment and codec.link else ():
            ends = {
                r: self.given[f.name]
                for r, f in codec.header.items()
                if r in _ENDS and f.name in self.given
            }
            for application in APPLICATIONS.all().values():
                if application.carrier == codec.name:
                    fields = application.end(is_client=_is_client(codec, ends)).fields
                    usual |= (_pin(codec, f"{items.name}.{k}", v) for k, v in fields.items())
        self.pinned.clear()
        self.pinned |= usual | self.given

    @property
    def probe(self) -> str | None:
        return self.end.probe if self.end else None

    def opening(self) -> tuple[list[FuzzMessage], int]:
        """The application's start-up, and how many of its first messages end an earlier one."""
        if self.end is None:
            return [], 0
        lines = self.end.shut_down + self.end.start_up
        return script_messages(lines, self.codec, self.pinned, "start-up"), len(self.end.shut_down)

    def read_samples(self, path: CaptureSource, filter: str | None) -> tuple[list[Telegram], Codec]:
        """As `read_samples`. A capture of the carrier also gives its options and both addresses."""
        if self.carrier is None:
            samples, codec, self.capture_faults = read_samples(
                path, self.codecs, self.codec, filter, self.given
            )
            if samples:  # They have the names that the application needs.
                self.pinned.clear()
                self.pinned |= self.given
            return samples, codec
        ends = {self.carrier.header[role].name: value for role, value in self.addresses.items()}
        try:
            outer, self.carrier, self.capture_faults = read_samples(
                path, self.codecs, self.carrier, filter, ends
            )
        except RailnetError:  # It may be a log of bare messages.
            samples, _, self.capture_faults = read_samples(
                path, self.codecs, self.codec, filter, self.given
            )
        else:
            header, peer = self.carrier.header, link_peer(self.carrier)
            self.addresses = {role: outer[0].fields[header[role].name] for role in _ENDS}
            inner = (self.codec.decode(each) for pdu in outer for each in peer.messages_in(pdu))
            valid = (each for each in inner if each.valid)
            samples = list(islice(distinct(self.codec, valid), _MAX_SAMPLES))
        self._add_usual(True)
        first = samples[0].fields if samples else {}
        self.pinned |= {k: first[k] for k in self.pinned if k in first and k not in self.given}
        return samples, self.codec


def _is_client(carrier: Codec, addresses: Mapping[str, Any]) -> bool:
    return link_peer(carrier, addresses, Random(0)).is_client


def _pin(codec: Codec, typed: str, value: Any) -> tuple[str, Any]:
    """Check one `--field`, and return its name and value as the decoder would give them."""
    names = list(field_names(codec.layout, implied=True))
    if (name := find(typed, names)) is None:
        raise RailnetError(f"{codec.name} has no field {typed!r}; {suggest(typed, names)}")
    problem = ""
    for leaf in _leaves(codec.layout, name.split(".")):
        try:
            return name, leaf.value(leaf.raw(value))
        except ValueError as error:
            problem = str(error)
    raise RailnetError(f"--field {name}: {problem}")


def _leaves(layout: Layer, path: list[str]) -> Iterator[Any]:
    for each in fields_of(layout):
        if each.name == path[0] and isinstance(each, Repeat):
            yield from _leaves(each.item, path[1:] or path)
        elif each.name == path[0] and not isinstance(each, Check):
            yield each
