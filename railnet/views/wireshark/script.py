"""Puts the runtime and the codecs' tables together into one file."""

from collections.abc import Iterable
from importlib.resources import files

from railnet.views.wireshark.literals import literal
from railnet.views.wireshark.tables import Protocol
from railnet.wire import Codec, Codecs

_MODULES = ("codes", "values", "reader", "recognition", "protocols")
_HEADER = """\
-- Wireshark dissector made by `railnet export wireshark`. Export it again rather than edit it.
-- Copy it to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:THIS_FILE
"""


def lua_dissector(codecs: Iterable[Codec] | None = None) -> str:
    """The source of a dissector for these codecs; by default, for the built-in ones."""
    parts = [_HEADER]
    for name in _MODULES:
        source = files(__package__).joinpath(f"{name}.lua").read_text(encoding="utf-8")
        parts.append(f"local {name} = (function()\n{source}end)()\n")
    for codec in Codecs() if codecs is None else codecs:
        parts.append(f"protocols.register({literal(Protocol(codec).table)})\n")
    return "\n".join(parts)


def withheld_keys(codecs: Iterable[Codec]) -> list[str]:
    """The Wireshark preferences that stand for keys which railnet has and the script has not."""
    return [name for codec in codecs for name in Protocol(codec).withheld]
