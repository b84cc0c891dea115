"""The fields that keep a link alive, found by their roles and handled as raw numbers."""

from collections.abc import Iterable
from typing import Any

from railnet.units import MILLISECOND
from railnet.wire import Codec, Fields
from railnet.wire.values import Blob, Integer


class Header:
    def __init__(self, codec: Codec, named: Iterable[str] = ()) -> None:
        """`named` fields count as well as those with a role."""
        by_name = {each.name: each for each in codec.fields()}
        found = {**{name: by_name.get(name) for name in named}, **codec.roles}
        self.fields = {
            key: each
            for key, each in found.items()
            if isinstance(each, Integer) or (isinstance(each, Blob) and each.fixed_size)
        }
        if "timestamp" not in self.fields:
            self.fields.pop("echo", None)
        self.cycle = codec.duration("cycle") or 100 * MILLISECOND
        self.timeout = codec.duration("timeout") or 0
        """0 where the definition gives none."""

    def low(self, key: str) -> int:
        field = self.fields[key]
        is_bounded = isinstance(field, Integer) and field.minimum and field.minimum > 0
        return self.raw(key, field.minimum) if is_bounded else 0

    def span(self, key: str) -> int:
        """After how many steps the field's value comes round again."""
        field = self.fields[key]
        if isinstance(field, Blob):
            return 1 << 8 * (field.fixed_size or 0)
        end = 1 << field.bits if field.maximum is None else self.raw(key, field.maximum) + 1
        return max(end - self.low(key), 1)

    def tick(self, key: str) -> int:
        """The time that one step stands for; a millisecond where no unit says."""
        field = self.fields[key]
        return (isinstance(field, Integer) and field.tick) or MILLISECOND

    def raw(self, key: str, value: Any) -> int:
        """From a decoded or typed value. Raises ValueError."""
        field = self.fields[key]
        if isinstance(field, Blob):
            return int.from_bytes(field.raw(value))
        return field.raw(value) % (1 << field.bits)

    def default(self, key: str) -> int:
        field = self.fields[key]
        if isinstance(field, Blob):
            return int.from_bytes(field.default)
        return int(field.default) % (1 << field.bits)

    def read(self, fields: Fields) -> dict[str, int]:
        return {
            key: self.raw(key, fields[each.name])
            for key, each in self.fields.items()
            if each.name in fields
        }
