"""Python values as Lua source. Nothing from a definition reaches the script in another way."""

import re
from dataclasses import dataclass
from typing import Any

EXACT_BELOW = 1 << 53
"""Lua 5.2 has only floats, which hold whole numbers exactly up to here."""
_UNSAFE = re.compile(rb'[^ -~]|["\\]')
_NAME = re.compile(r"[a-z_]+")
_KEYWORDS = re.compile(
    "and|break|do|else|elseif|end|false|for|function|goto|if|in|local|nil|not|or|repeat|return"
    "|then|true|until|while"
)
_WIDTH = 100


@dataclass(frozen=True)
class SharedTable:
    """A reference to a Lua table that was written earlier, as `parts[number]`."""

    number: int


def literal(value: Any, indent: str = "") -> str:
    """An integer too wide for Lua 5.2's floats becomes 16 hex digits; None leaves a key out."""
    match value:
        case SharedTable():
            return f"parts[{value.number:d}]"
        case bool():
            return "true" if value else "false"
        case int():
            return str(value) if value < EXACT_BELOW else f'"{value:016x}"'
        case float():
            return re.sub("inf|nan", "math.huge", repr(value))
        case str():
            return literal(value.encode(errors="backslashreplace"))
        case bytes():
            return '"' + _UNSAFE.sub(lambda byte: b"\\%03d" % byte[0][0], value).decode() + '"'
        case dict():
            pairs = ((key, each) for key, each in value.items() if each is not None)
            return _table([f"{_key(k)} = {literal(v, indent + '  ')}" for k, v in pairs], indent)
        case list() | tuple():
            return _table([literal(each, indent + "  ") for each in value], indent)
    raise TypeError(f"Lua has nothing like {type(value).__name__}")


def _key(key: Any) -> str:
    is_name = isinstance(key, str) and _NAME.fullmatch(key) and not _KEYWORDS.fullmatch(key)
    return str(key) if is_name else f"[{literal(key)}]"


def _table(entries: list[str], indent: str) -> str:
    line = ", ".join(entries)
    if len(indent + line) <= _WIDTH and "\n" not in line:
        return f"{{{line}}}"
    return "{\n" + "".join(f"{indent}  {entry},\n" for entry in entries) + indent + "}"
