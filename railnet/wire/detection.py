"""Works out the parameters marked `detect` from a telegram's own bytes."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from railnet.wire.layout import Check, head_of
from railnet.wire.values import Integer, Stretch

if TYPE_CHECKING:
    from railnet.wire.codec import Codec

MAX_VARIANTS = 64


class Variants:
    """One codec under every choice of the parameters that are still open, the defaults first."""

    def __init__(self, usual: "Codec", make: Callable[[Mapping[str, str]], "Codec"]) -> None:
        self._usual = self._latest = usual
        self._make = make

    @cached_property
    def all(self) -> list["Codec"]:
        parameters = self._usual.parameters
        choices = (
            dict.fromkeys([parameters.get(name) or "", *parameters.declared[name].choices])
            for name in parameters.open
        )
        settings = [dict(zip(parameters.open, each, strict=True)) for each in product(*choices)]
        return [self._usual, *map(self._make, settings[1:])]

    def fit(self, payload: bytes) -> "Codec | None":
        if self._latest.decode_sound(payload):
            return self._latest
        if not self.has_head(payload):
            return None
        best, least = None, (0, 0)
        for codec in self.all:
            rules = [finding.rule for finding in codec.explain(payload)[0].findings]
            if "bad-length" not in rules:
                checked = sum(each.fixed_size for each in codec.fields() if isinstance(each, Check))
                if best is None or (len(rules), -checked) < least:
                    best, least = codec, (len(rules), -checked)
        self._latest = best or self._latest
        return best

    def has_head(self, payload: bytes) -> bool:
        """A quick look at the first fields, which spares other traffic the search."""
        for offset, field, is_total in self._head:
            data = payload[offset : offset + field.fixed_size]
            raw = int.from_bytes(data, field.order, signed=field.signed)
            if field.value(raw) - field.adjust != len(payload) if is_total else field.problem(raw):
                return False
        return True

    @cached_property
    def _head(self) -> list[tuple[int, Integer, bool]]:
        layout = self._usual.layout
        whole = Stretch(0, len(layout.nodes) - 1)
        return [
            (offset, node, is_total)
            for offset, node in head_of(layout)
            if isinstance(node, Integer)
            if (is_total := node in layout.nodes and node.length_of == whole)
            or node.const is not None
            or node.enum
        ]
