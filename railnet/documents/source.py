"""Load YAML within size limits, and point to places in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

import yaml

from railnet.errors import RailnetError, suggest
from railnet.text import encoding_of, find, printable, shorten

MAX_BYTES = 1 << 20
MAX_DEPTH = 40
MAX_NODES = 100_000
MAX_CHARACTERS = 4 * MAX_BYTES

_HINTS = {
    "\t": "indent with spaces, not tabs",
    "\N{NO-BREAK SPACE}": "a no-break space near here should be a plain one",
    "```": "take out the ``` lines",
}

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_TEXT_TAG = "tag:yaml.org,2002:str"

T = TypeVar("T")
Key = str | int
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Document:
    """A YAML file as a tree of untyped nodes, with the line of each key that has been read."""

    name: str
    text: str = field(repr=False)
    root: yaml.Node = field(repr=False)
    lines: dict[tuple[Key, ...], int] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise RailnetError(f"cannot read {path}: {error.strerror}") from None
        if len(data) > MAX_BYTES:
            raise RailnetError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
        encoding = encoding_of(data)
        try:
            return cls.parse(data.decode(encoding), str(path))
        except UnicodeDecodeError as error:
            line = error.object[: error.start].count(b"\n") + 1
            raise RailnetError(
                f"{path}:{line}: byte 0x{error.object[error.start]:02x} is not "
                f"{encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
            ) from None

    @classmethod
    def parse(cls, text: str, name: str) -> Self:
        try:
            _check_limits(text, name)
            root = yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            if "nesting depth" in (error.problem or ""):  # libyaml reads ahead, to its own limit.
                raise RailnetError(f"{name}:{line}: {_TOO_DEEP}") from None
            culprit = "".join(text.splitlines()[max(line - 2, 0) : line])
            hint = next((f"; {hint}" for mark, hint in _HINTS.items() if mark in culprit), "")
            context = f" {error.context}" if error.context else ""
            raise RailnetError(f"{name}:{line}: not YAML: {error.problem}{context}{hint}") from None
        except (yaml.YAMLError, UnicodeError) as error:
            raise RailnetError(f"{name}: not YAML: {str(error).splitlines()[0]}") from None
        if root is None:
            raise RailnetError(f"{name}: the file is empty")
        return cls(name, text, root)

    @classmethod
    def trusted(cls, path: Path) -> Self:
        """A file of railnet's own. Checking its limits would take as long as parsing it."""
        text = path.read_text(encoding="utf-8")
        root = yaml.compose(text, _Loader)
        assert root is not None
        return cls(str(path), text, root)

    @property
    def top(self) -> "Place":
        return Place(self, ())


@dataclass(frozen=True)
class Place:
    """A position in a document, such as `place / "links" / 2`, for errors that name the line."""

    document: Document
    path: tuple[Key, ...]

    def __truediv__(self, key: Key) -> "Place":
        return Place(self.document, (*self.path, key))

    def note(self, node: yaml.Node) -> None:
        self.document.lines[self.path] = node.start_mark.line + 1

    def error(self, message: str) -> RailnetError:
        known = self.path
        while known and known not in self.document.lines:
            known = known[:-1]
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        where = f"{self.document.name}:{self.document.lines.get(known, 1)}"
        return RailnetError(printable(": ".join(filter(None, (where, keys[1:], message)))))


def look_up(name: str, table: Mapping[str, T], kind: str, place: Place) -> tuple[str, T]:
    """Resolve a name that a document refers to: return the table's spelling, and the entry."""
    if (key := find(name, table)) is None:
        raise place.error(f"unknown {kind} {name!r}; {suggest(name, table)}")
    return key, table[key]


def _check_limits(text: str, name: str) -> None:
    """Measure the tree as its aliases would expand, before anything recursive builds it."""
    anchors: dict[str | None, tuple[int, int, int]] = {}
    open_nodes: list[tuple[str | None, int, int]] = []
    heights = [0]
    count = characters = 0
    for event in yaml.parse(text, _Loader):
        problem = ""
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, count, characters))
            heights.append(0)
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before, characters_before = open_nodes.pop()
            height = heights.pop() + 1
            anchors[anchor] = (count - count_before, characters - characters_before, height)
            heights[-1] = max(heights[-1], height)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, *_ in open_nodes):
                problem = f"the alias *{event.anchor} contains itself"
            size, length, height = anchors.get(event.anchor, (1, 0, 0))
            heights[-1] = max(heights[-1], height)
            count, characters = count + size, characters + length
        elif isinstance(event, yaml.ScalarEvent):
            anchors[event.anchor] = (1, len(event.value), 0)
            count, characters = count + 1, characters + len(event.value)
        if (tag := getattr(event, "tag", None)) not in (None, _TEXT_TAG):
            # YAML would drop the `!` of `always: ! west.link`, and so invert its meaning.
            problem = f"YAML takes {shorten(str(tag))!r} for a tag; put the value in quotes"
        if len(open_nodes) + heights[-1] > MAX_DEPTH:
            problem = _TOO_DEEP
        if count > MAX_NODES:
            problem = f"more than the limit of {MAX_NODES} values once aliases are expanded"
        if characters > MAX_CHARACTERS:
            problem = f"more than the limit of {MAX_CHARACTERS >> 20} MiB once aliases are expanded"
        if problem:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise RailnetError(f"{name}:{line}: {problem}")
