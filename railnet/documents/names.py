"""Names by which one part of a document refers to another."""

from collections.abc import Mapping
from typing import TypeVar

from railnet.documents.source import Place
from railnet.errors import suggest
from railnet.text import find

T = TypeVar("T")


def look_up(name: str, table: Mapping[str, T], kind: str, place: Place) -> tuple[str, T]:
    """The name as the table spells it, and its entry."""
    if (key := find(name, table)) is None:
        raise place.error(f"unknown {kind} {name!r}; {suggest(name, table)}")
    return key, table[key]
