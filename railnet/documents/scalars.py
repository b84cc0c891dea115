"""Parse a YAML scalar as the expected type, so that `no` can be a name as well as false."""

import re
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from railnet.errors import suggest
from railnet.text import find, shorten
from railnet.units import Quantity

_INTEGER = re.compile(r"[-+]?(0x[0-9a-f_]{1,40}|0b[01_]{1,160}|0o[0-7_]{1,40}|[0-9][0-9_]{0,40})")
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,40})(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]{1,2})?")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def parse_integer(text: str) -> int:
    word = text.strip().lower()
    if not _INTEGER.fullmatch(word) or word.endswith("_") or "__" in word:
        raise ValueError(f"{shorten(text)!r} is not a whole number")
    try:
        return int(word, 0)
    except ValueError:
        raise ValueError(
            f"{text!r} has a leading zero and could be decimal, octal, hex or binary; "
            "drop the zeros or write 0o, 0x or 0b"
        ) from None


def _parse_number(text: str) -> float:
    word = text.strip().lower()
    if _NUMBER.fullmatch(word):
        return float(word)
    if _INTEGER.fullmatch(word):
        return parse_integer(word)
    raise ValueError(f"{shorten(text)!r} is not a number")


def _parse_boolean(text: str) -> bool:
    try:
        return _BOOLEANS[text.strip().lower()]
    except KeyError:
        raise ValueError(f"{shorten(text)!r} is neither true nor false") from None


def _parse_choice(text: str, choices: tuple[Any, ...]) -> Any:
    by_name = {str(choice): choice for choice in choices}
    if (name := find(text, by_name)) is None:
        raise ValueError(f"{shorten(text)!r} is not allowed here; {suggest(text, by_name)}")
    return by_name[name]


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or the type alone, without `Annotated` wrapping."""
    # The members are in the key, because `int | str` equals `str | int`.
    return _alternatives(annotation, getattr(annotation, "__args__", ()))


@cache
def _alternatives(annotation: Any, _members: tuple[Any, ...]) -> tuple[Any, ...]:
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return tuple(each for member in get_args(annotation) for each in alternatives(member))
    return (annotation,)


def parse_scalar(text: str, annotation: Any) -> Any:
    """Read `text` as the first member of `annotation` that it fits, or raise ValueError."""
    parsers = {int: parse_integer, float: _parse_number, bool: _parse_boolean, str: str}
    errors = []
    for wanted in alternatives(annotation):
        try:
            if wanted in parsers:
                return parsers[wanted](text)  # type: ignore[operator]
            if get_origin(wanted) is Literal:
                return _parse_choice(text, get_args(wanted))
            if isinstance(wanted, type) and issubclass(wanted, Quantity):
                return wanted.parse(text)
        except ValueError as error:
            errors.append(error)
    if errors:
        raise errors[0]
    raise ValueError(f"expected {describe(annotation)}, not the single value {shorten(text)!r}")


def describe(annotation: Any) -> str:
    def shape(wanted: Any) -> str:
        if get_origin(wanted) is list:
            return "a list"
        mapping = get_origin(wanted) is dict or hasattr(wanted, "__struct_fields__")
        return "keys with values" if mapping else "a single value"

    shapes = (shape(wanted) for wanted in alternatives(annotation) if wanted is not NoneType)
    return " or ".join(dict.fromkeys(shapes))
