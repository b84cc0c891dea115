"""What a definition says about how its telegrams are told apart on a stream."""

from dataclasses import dataclass

from railnet.documents import Place, look_up, parse_integer
from railnet.units import Duration
from railnet.wire.definition.schema import FramingSpec
from railnet.wire.definition.source import DefinitionFile, blame
from railnet.wire.fields.stuffing import Stuffing
from railnet.wire.fields.values import Blob, Integer
from railnet.wire.layout import MAX_TELEGRAM, Check, Layer, Node, fields_of

_HDLC_XOR = 0x20
_STUFFING_KEYS = ("escape", "xor", "escaped", "unescaped", "send_unescaped")


@dataclass(frozen=True)
class Delimiters:
    """The bytes that open and close a telegram."""

    starts: tuple[bytes, ...]
    """Any of these opens it. Empty if it starts where the one before ended."""
    end: bytes
    trailer: int = 0
    """How many bytes follow `end`."""
    stuffing: Stuffing | None = None


@dataclass(frozen=True)
class Framing:
    """The `framing` key of a definition. If it says nothing, the layout may still give a size."""

    size: int | None = None
    delimiters: Delimiters | None = None
    pause: int | None = None
    """The nanoseconds of silence that end a telegram."""
    several: bool = False
    """A datagram may hold several telegrams."""


def build_framing(sources: list[DefinitionFile], layout: Layer) -> Framing:
    """The innermost file that has the key counts. Its stuffing is set on `layout`."""
    for source in reversed(sources):
        if spec := source.definition.framing:
            return _framing(spec, layout, source, source.place / "framing")
    return Framing()


def _framing(spec: FramingSpec, layout: Layer, source: DefinitionFile, place: Place) -> Framing:
    for key, needed in (
        ("start", "end"),
        ("stuffing", "end"),
        ("stuffing", "escape"),
        ("send_unescaped", "unescaped"),
        *((key, "stuffing") for key in _STUFFING_KEYS),
    ):
        if getattr(spec, key) is not None and getattr(spec, needed) is None:
            raise (place / key).error(f"needs the key {needed!r} too")
    if spec.size is not None and spec.end is not None:
        raise place.error("give a size or delimiters, not both")
    size = source.resolve(spec.size, int, place / "size")
    if size is not None and not 1 <= size <= MAX_TELEGRAM:
        raise (place / "size").error(f"must be 1 to {MAX_TELEGRAM}")
    if size is not None and layout.fixed_size not in (None, size):
        raise (place / "size").error(f"the fields take {layout.fixed_size} bytes")
    pause = source.resolve(spec.pause, Duration, place / "pause")
    if pause is not None and pause <= 0:
        raise (place / "pause").error("must be longer than 0")
    delimiters = None if spec.end is None else _delimiters(spec, layout, source, place)
    layout.stuffing = delimiters.stuffing if delimiters else None
    return Framing(size, delimiters, pause, spec.several)


def _delimiters(
    spec: FramingSpec, layout: Layer, source: DefinitionFile, place: Place
) -> Delimiters:
    indexes = {node.name: index for index, node in enumerate(layout.nodes) if node.name}
    starts: tuple[bytes, ...] = ()
    if spec.start is not None:
        _, index = look_up(spec.start, indexes, "top-level field", place / "start")
        if index or not (starts := _spellings(layout.nodes[0])):
            raise (place / "start").error("must be the first field, and have a const or an enum")
    _, index = look_up(spec.end or "", indexes, "top-level field", place / "end")
    ends, trailer = _spellings(layout.nodes[index]), layout.tails[index]
    if len(ends) != 1 or trailer is None or not index:
        raise (place / "end").error(
            "must be a constant with fields before it, and only fields of fixed size after it"
        )
    if spec.stuffing is None:
        return Delimiters(starts, ends[0], trailer)
    stuffing = _stuffing(spec, b"".join((*starts, *ends)), source, place)
    stuffing.head, stuffing.tail = len(starts[0]) if starts else 0, len(ends[0]) + trailer
    stuffing.starts, stuffing.end = starts or (b"",), ends[0]
    if spec.unescaped is not None:
        before = {f.name: f for f in fields_of(layout.nodes[index - 1]) if isinstance(f, Check)}
        kind = "check code just before the end"
        name, check = look_up(spec.unescaped, before, kind, place / "unescaped")
        stuffing.unescaped, stuffing.unescaped_size = name, check.fixed_size
        sends = spec.send_unescaped or "true"
        stuffing.sends_unescaped = source.resolve(sends, bool, place / "send_unescaped")
    return Delimiters(starts, ends[0], trailer, stuffing)


def _spellings(node: Node) -> tuple[bytes, ...]:
    """The bytes that a constant or a closed enum can be."""
    if isinstance(node, Blob) and node.const and node.fixed_size:
        return (node.const,)
    if not isinstance(node, Integer) or not node.fixed_size or node.open:
        return ()
    return tuple(map(node.to_bytes, node.enum.values() if node.const is None else [node.const]))


def _stuffing(
    spec: FramingSpec, delimiters: bytes, source: DefinitionFile, place: Place
) -> Stuffing:
    escape: int = source.resolve(spec.escape, int, place / "escape")
    if escape not in range(256):
        raise (place / "escape").error("must be one byte")
    for key in ("xor", "escaped"):
        if getattr(spec, key) is not None and spec.stuffing != "xor":
            raise (place / key).error("goes with `stuffing: xor`")
    also_read: dict[int, int] = {}
    if isinstance(spec.stuffing, dict):
        with blame(place / "stuffing"):
            sent = {parse_integer(byte): second for byte, second in spec.stuffing.items()}
    elif spec.stuffing == "xor":
        mask = _HDLC_XOR if spec.xor is None else spec.xor
        sent = {byte: byte ^ mask for byte in (escape, *delimiters, *(spec.escaped or ()))}
        # A sender may escape more bytes than it must.
        also_read = {byte: byte ^ mask for byte in range(256) if byte not in sent}
    elif spec.stuffing == "nibble":
        sent = {byte: byte & 0x0F for byte in range(escape, 256)}
    else:
        sent = {escape: escape}
    read = {second: byte for byte, second in sent.items()}
    if not all(byte in range(256) for byte in (*sent, *read)):
        raise (place / "stuffing").error("maps bytes to bytes, from 0 to 0xFF")
    if escape not in sent or len(read) < len(sent):
        raise (place / "stuffing").error(
            "must escape the escape itself, and give each byte a second byte of its own"
        )
    return Stuffing(escape, sent, also_read | read)
