"""Resolves `over` and `length_of`, which may name later fields and those of enclosing layers."""

from math import inf
from typing import NamedTuple

from railnet.documents import Place, look_up
from railnet.wire.definition.schema import SpanSpec
from railnet.wire.fields.values import FieldRange, Integer
from railnet.wire.layout import Bits, BitStream, Check, Layer, Node, Padding, Switch, fields_of

_Path = tuple[tuple[Layer, int], ...]
"""The layers around a node from the outside in, each with the index that leads to the node."""


class _End(NamedTuple):
    """One end of a span: a place on the path, and an index in the layer there."""

    level: int
    node: int

    def position(self, path: _Path) -> list[float]:
        """Positions compare as the nodes lie on the wire."""
        return [*(index for _, index in path[: self.level]), self.node]


class SpanResolver:
    """Collects the spans of a definition while it is built, and resolves them afterwards."""

    def __init__(self) -> None:
        self.names: dict[Layer, dict[str, FieldRange]] = {}
        """The fields of each layer that is a list of fields in the file."""
        self.tops: set[Layer] = set()
        """The layers that are a whole definition."""
        self.wanted: dict[Node, tuple[SpanSpec | str | None, Place]] = {}
        self.warnings: list[str] = []

    def resolve(self, node: Node, path: _Path = ()) -> None:
        """Resolve all spans in one mapping. A span stays inside a list item or bit stream."""
        if isinstance(node, Layer):
            for index, child in enumerate(node.nodes):
                self.resolve(child, (*path, (node, index)))
        elif isinstance(node, BitStream):
            self.resolve(node.body)
        elif isinstance(node, Switch | Bits):
            children = node.layers if isinstance(node, Switch) else node.members
            for each in children:
                self.resolve(each, path)
        elif node in self.wanted:
            self._resolve_one(node, path, *self.wanted.pop(node))

    def _ends(
        self, node: Node, path: _Path, given: SpanSpec | None, place: Place
    ) -> tuple[_End, _End]:
        """The ends that are named, and for the others the default of this kind of node."""
        written = [level for level, (layer, _) in enumerate(path) if layer in self.names]
        home = written[-1]
        layer, index = path[home]
        is_whole = isinstance(node, Integer) or (isinstance(node, Check) and node.itself)
        first, last = _End(home, 0), _End(home, len(layer.nodes) - 1 if is_whole else index - 1)
        if isinstance(node, Padding):
            first = _End(max((at for at in written if path[at][0] in self.tops), default=0), 0)
        known = {
            name: (level, extent)
            for level in written
            for name, extent in self.names[path[level][0]].items()
        }
        kind = "field of this layer or one around it"
        if given and given.first:
            level, extent = look_up(given.first, known, kind, place)[1]
            first = _End(level, extent.first)
        if given and given.last:
            level, extent = look_up(given.last, known, kind, place)[1]
            last = _End(level, extent.last)
        return first, last

    def _resolve_one(
        self, node: Node, path: _Path, given: SpanSpec | str | None, place: Place
    ) -> None:
        is_all = isinstance(given, str) and given.lower() == "all"
        if isinstance(given, str):
            given = None if is_all else SpanSpec(first=given, last=given)
        first, last = self._ends(node, path, given, place)
        own = len(path) - 1
        over = FieldRange(first.node, last.node, own - first.level, own - last.level)
        if isinstance(node, Padding):
            if first.position(path) > _End(own, path[own][1]).position(path):
                raise place.error("padding counts from an earlier field")
            node.over = over
            return
        if first.position(path) > [*last.position(path), inf]:
            raise place.error("covers no field; `from` must come before `to`")
        if isinstance(node, Integer):
            node.length_of = over
        elif isinstance(node, Check):
            node.over = over
            _check_cover(node, first, last, path, place)
            layer, index = next(step for step in reversed(path) if step[0] in self.names)
            if is_all and not node.itself and index < len(layer.nodes) - 1:
                text = (
                    f"`all` covers only the fields before {node.name}; to cover those after it "
                    "too, add `itself: skip`, or else leave `over` out"
                )
                self.warnings.append(str(place.error(text)))


def _check_cover(check: Check, first: _End, last: _End, path: _Path, place: Place) -> None:
    """Codes are written in turn, so none may depend on its own value."""
    own = _End(len(path) - 1, path[-1][1]).position(path)
    holds_itself = first.position(path) <= own <= [*last.position(path), inf]
    if check.itself and not holds_itself:
        raise place.error("`itself` needs a span that holds the check code")
    layer, index = path[last.level]
    start = max(index + 1, first.node if first.level == last.level else 0)
    later: list[Node] = layer.nodes[start : last.node + 1]
    if check.itself or not check.over.is_local:
        later = [field for node in later for field in fields_of(node)]
    if (holds_itself and not check.itself) or any(isinstance(each, Check) for each in later):
        raise place.error(
            "a check code cannot cover itself or a later check code; with `itself: skip` or "
            "`itself: zero` it covers the fields around it"
        )
