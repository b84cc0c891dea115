"""Puts the runtime and the codecs' tables together into one file."""

from collections.abc import Iterable
from functools import lru_cache
from importlib.resources import files

from railnet.export.wireshark.literals import literal
from railnet.export.wireshark.tables import DissectorTables
from railnet.wire import Codec, Codecs

_MODULES = (
    "codes",
    "values",
    "verification",
    "reader",
    "stuffing",
    "telegrams",
    "framing",
    "recognition",
    "display",
    "protocols",
)
_HEADER = """\
-- Wireshark dissector made by `railnet export wireshark`. Export it again rather than edit it.
-- Copy it to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:THIS_FILE
"""
_protocol = lru_cache(DissectorTables)


def lua_dissector(codecs: Iterable[Codec] | None = None) -> str:
    """The source of a dissector for these codecs; by default, for the built-in ones."""
    if codecs is None:
        codecs = Codecs()
    lines = [_HEADER]
    for name in _MODULES:
        source = files(__package__).joinpath(f"{name}.lua").read_text(encoding="utf-8")
        lines.append(f"local {name} = (function()\n{source}end)()\n")
    lines.append("local parts\n")
    for codec in codecs:
        protocol = _protocol(codec)
        lines.append("parts = {}")
        lines += [f"{literal(part)} = {source}" for source, part in protocol.parts.items()]
        lines.append(f"protocols.register({literal(protocol.table)})\n")
    return "\n".join(lines)


def withheld_keys(codecs: Iterable[Codec]) -> list[str]:
    """The Wireshark preferences to set, for the keys that are left out of the script."""
    return [name for codec in codecs for name in _protocol(codec).withheld]
